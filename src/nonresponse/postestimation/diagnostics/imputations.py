"""Observed beside imputed values, and how well the chains mix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.data.variable import Variable
from nonresponse.models.chained.sampler import CHAINS, Imputer, Run, Schedule
from nonresponse.models.imputation.reference_draws import AnyImputer, ReferenceImputer, models_of
from nonresponse.numerics.mixing import r_hat

SHOWN = 2 * CHAINS
"""The imputations whose values are summarised."""

LEAST_SWEEPS, TRACED_IMPUTATIONS = 50, 10
"""For R-hat, each chain goes on for so many sweeps, and so many times its spacing."""

MOST_BINS, MOST_LEVELS = 24, 12

_COLUMNS = (
    "variable",
    "level",
    "model",
    "missing",
    "observed_mean",
    "imputed_mean",
    "observed_sd",
    "imputed_sd",
    "r_hat",
)


@dataclass(frozen=True, eq=False)
class Distribution:
    """Proportions in bins that have these `edges`, or else of the levels `labels`.

    `imputed` has a row for each imputation.
    """

    observed: Floats
    imputed: Floats
    edges: Floats | None = None
    labels: tuple[str, ...] = ()


class ImputationChecks:
    """`traces` has each variable's mean in the completed data, by chain and sweep; for a factor,
    that of one of its columns. It is empty if no chains were needed."""

    def __init__(self, imputer: AnyImputer, schedule: Schedule) -> None:
        completion, kinds = imputer.completion, models_of(imputer)

        def imputed(sample: Sample, _: int) -> list[Floats]:
            return [sample.variables[name].values[completion.missing[name]] for name in kinds]

        drawn = imputer.replay(replace(schedule, m=min(schedule.m, SHOWN)), imputed)
        self.traces: dict[str, Floats] = {}
        self.r_hat: dict[str, float] = {}
        if chained := imputer.chained if isinstance(imputer, ReferenceImputer) else imputer:
            self._trace(chained, schedule)
        self.distributions: dict[str, Distribution] = {}
        rows = []
        for k, (name, kind) in enumerate(kinds.items()):
            variable, values = completion.sample.variables[name], np.array([d[k] for d in drawn])
            observed = variable.values[~completion.missing[name]]
            self.distributions[name] = found = _distribution(variable, observed, values)
            facts = name, kind, values.shape[1], self.r_hat.get(name, np.nan)
            parts: Sequence[tuple[object, ...]] = [
                (None, observed.mean(), values.mean(), observed.std(), values.std())
            ]
            if variable.levels is not None:
                p, q = found.observed, found.imputed.mean(axis=0)
                parts = list(zip(found.labels, p, q, _sd(p), _sd(q), strict=True))[len(p) == 2 :]
            rows += [[facts[0], level, *facts[1:3], *rest, facts[3]] for level, *rest in parts]
        self.table = pd.DataFrame(rows, columns=_COLUMNS).astype({"level": object})

    def _trace(self, imputer: Imputer, schedule: Schedule) -> None:
        model = imputer.sampler.model
        with imputer.working():
            run = Run(imputer, schedule, model.sample.frequency, lambda *_: None)
            means = run.moments(max(LEAST_SWEEPS, TRACED_IMPUTATIONS * schedule.spacing))[:, :, 0]
        place, layout = run.chains[0].watched.tolist(), model.layout
        for own in model.incomplete:
            j = own.direct[0] if own.direct else 0
            trace = means[:, schedule.spacing // 2 :, place.index(j)]
            self.traces[own.name] = trace * layout.scale[j] + layout.center[j]
            # Neighbouring sweeps may well be alike: it is the imputations that must not be.
            spaced = trace[:, :: schedule.spacing, None]
            self.r_hat[own.name] = float(r_hat(spaced)[0]) if np.ptp(spaced) > 1e-9 else 1.0


def table_of(checks: ImputationChecks | None) -> pd.DataFrame:
    return pd.DataFrame(columns=_COLUMNS) if checks is None else checks.table.copy()


def _sd(proportion: Floats) -> Floats:
    return np.sqrt(proportion * (1 - proportion))


def _distribution(variable: Variable, observed: Floats, imputed: Floats) -> Distribution:
    distinct, counts = np.unique(observed, return_counts=True)
    if variable.levels is not None or (
        len(distinct) <= MOST_LEVELS and np.isin(imputed, distinct).all()
    ):
        kept = np.sort(np.argsort(-counts, kind="stable")[:MOST_LEVELS])
        shares = np.array([(imputed == value).mean(axis=1) for value in distinct[kept]]).T
        labels = tuple(map(variable.label, distinct[kept].tolist()))
        return Distribution(counts[kept] / len(observed), shares, labels=labels)
    low, high = min(distinct[0], imputed.min()), max(distinct[-1], imputed.max())
    bins = int(np.clip(2 * np.sqrt(imputed.shape[1]), 8, MOST_BINS))
    edges = np.histogram_bin_edges(observed, bins, (low, high))
    if (distinct == np.floor(distinct)).all():  # so that bins hold equally many whole numbers
        width = max(np.ceil((high - low) / bins), 1)
        edges = np.arange(np.floor(low) - 0.5, high + width, width)
    shares = np.array([np.histogram(each, edges)[0] for each in imputed]) / imputed.shape[1]
    return Distribution(np.histogram(observed, edges)[0] / len(observed), shares, edges)
