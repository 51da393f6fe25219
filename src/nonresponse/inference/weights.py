"""How well the weights behave."""

from dataclasses import dataclass

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.findings import warn

SUM_TOLERANCE = 0.1
LEAST_EFFICIENCY = 0.2
LARGEST_PROPORTION = 0.1


@dataclass(frozen=True)
class WeightFacts:
    """Facts about one over the probability of being complete.

    `effective_size` is Kish's, of these weights times any sampling weights; `efficiency` is the
    proportion of the complete rows that these weights alone leave. `total` is their sum as a
    proportion of all rows, and `heaviest` is the label of the row with the `largest`.
    """

    effective_size: float
    efficiency: float
    total: float
    largest: float
    mean: float
    heaviest: object


def weight_facts(sample: Sample, weights: Floats) -> WeightFacts:
    frequency = sample.frequency[sample.complete]
    weighted = frequency * weights
    total, squares = weighted.sum(), weighted @ weights
    mean = total / frequency.sum()
    sampling = sample.design.weights
    kish = squares if sampling is None else (weighted * weights) @ sampling[sample.complete]
    top = int(np.argmax(weights))
    return WeightFacts(
        effective_size=float(total**2 / kish),
        efficiency=float(mean * total / squares),
        total=float(total / sample.frequency.sum()),
        largest=float(weights[top]),
        mean=float(mean),
        heaviest=sample.index[sample.order[top]],
    )


def review_total(total: float, subject: str = "The weights") -> None:
    if abs(total - 1) > SUM_TOLERANCE:
        warn(
            f"{subject} add up to {total:.0%} of the rows, and should be near 100%. Some "
            "incomplete rows resemble no complete row, or the missingness model is wrong, so the "
            "estimates may be biased.",
            "Look in fit.models for large coefficients, then change "
            "propensity= or restrict the analysis to rows that could have been complete.",
        )


def review_weights(sample: Sample, facts: WeightFacts) -> None:
    """Warn of the two signs that some rows have almost no probability of being complete."""
    review_total(facts.total)
    proportion = facts.largest / (facts.total * sample.count())
    if facts.efficiency < LEAST_EFFICIENCY or (
        proportion > LARGEST_PROPORTION and facts.largest > 5 * facts.mean
    ):
        warn(
            f"A few weights dominate: row {facts.heaviest} has weight {facts.largest:,.1f} against "
            f"an average of {facts.mean:.1f}, and the complete rows count for "
            f"{facts.efficiency:.0%} of their number. Intervals may be too narrow.",
            "Check that row, simplify propensity=, or cap the weights with trim=.",
        )
