"""Sequential regression and its doubly robust form, for monotone missingness.

    sum [1_1 U / K_0 + sum_t a_t {leaves at t / K_(t+1) - stays at t (1 / K_t - 1 / K_(t+1))}] = 0

Stage t is `sample.patterns[t]`, so stages run backwards in time. K_t is a row's probability of
staying through stage t and all those earlier in time, and 1 / K_t is `_Hazards.inverse`. a_t = E[U
| the history observed at t] is `conditionals[t]`. It is fitted with weights 1 / K_t among those who
stay, with the rows that leave later completed by their own models. The equation has mean zero if
the hazards are right, or if the imputation models are.

Sources: Bang and Robins, "Doubly robust estimation in missing data and causal inference models";
with one stage, Vansteelandt, Carpenter and Kenward, "Analysis of incomplete data using inverse
probability weighting and doubly robust estimators".
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.data.sample import Sample
from nonresponse.errors import InputError
from nonresponse.estimators.augmented import AugmentedSolution, Term
from nonresponse.formula.columns import Basis
from nonresponse.inference.estimator import Description, Estimator, ModelTable, Solution
from nonresponse.inference.reverse_mode import Derived, Fitted
from nonresponse.models.imputation.base import ConditionalMean, ImputationModel, Training
from nonresponse.models.imputation.choose import (
    projection_bases,
    require_conditional_mean,
    sequential_imputations,
)
from nonresponse.models.imputation.observed_part import ZeroImputation
from nonresponse.models.missingness.base import Propensity, PropensityModel
from nonresponse.models.missingness.hazard.model import HazardFit, InverseSurvival, difference
from nonresponse.models.missingness.hazard.terms import note_simplified, simplified
from nonresponse.models.missingness.hazard.tilt import StageTilt
from nonresponse.models.problem import Problem
from nonresponse.models.tilt import Tilt
from nonresponse.prose import listing, plural
from nonresponse.targets.protocols import HasObservedTerms, has_conditional_mean


def is_monotone(sample: Sample) -> bool:
    """Whether the variables have an order in which all after a missing one are missing too."""
    return all(a.missing < b.missing for a, b in pairwise(sample.patterns))


def check_monotone(sample: Sample) -> None:
    """Name the rows that break the order of the variables by their number of missing values."""
    if is_monotone(sample):
        return
    missing_counts = {
        name: sum(pattern.count for pattern in sample.patterns if name in pattern.missing)
        for name in sample.variables
    }
    order = sorted(filter(missing_counts.get, missing_counts), key=missing_counts.__getitem__)
    broken = [p for p in sample.patterns if p.missing != set(order[-len(p.missing) :])]
    rows = np.sort(np.concatenate([sample.order[pattern.rows] for pattern in broken]))
    example = next(pattern for pattern in broken if rows[0] in sample.order[pattern.rows])
    missing = next(name for name in order if name in example.missing)
    has = next(name for name in reversed(order) if name not in example.missing)
    labels = [str(label) for label in sample.index[rows]]
    raise InputError(
        f"A dropout model needs monotone missingness, but the order {listing(order, 10)} is broken "
        f"by {plural(len(rows), 'row')}: {listing(labels, 8)}. Row {labels[0]} is missing "
        f"{missing} but has {has}. Use MAR(model='auto') with method='aipw' or 'ipw', which allow "
        "any patterns."
    )


class SequentialRegression(Estimator):
    """`model` is a hazard model, which may have been trimmed.

    The method "ipw" is for a target whose visits can each have their own weight.
    """

    def __init__(
        self,
        problem: Problem,
        method: str,
        model: PropensityModel,
        statement: str,
        min_rows: float | None,
        tilt: Tilt,
    ) -> None:
        self.sample, self.target, self.statement = problem.sample, problem.target, statement
        augmented, self.by_visit = method != "regression", method == "ipw"
        if not augmented:
            require_conditional_mean(self.target)
        self.imputations: Sequence[ImputationModel]
        if self.by_visit:
            assert isinstance(self.target, HasObservedTerms)
            self.imputations = [
                ZeroImputation(self.target, p.missing) for p in self.sample.patterns
            ]
        else:
            self.imputations = sequential_imputations(
                self.sample, self.target, _bases(problem, min_rows)
            )
        self.tilts = [StageTilt(self.sample, tilt, t) for t in range(len(self.imputations))]
        self.augmented, self.reaches_back = augmented, any(t.later is not None for t in self.tilts)
        self.model = model if augmented or self.reaches_back else None
        self.description = self._describe()

    def _describe(self) -> Description:
        several = len(self.imputations) > 1
        robust = all(imputation.robust for imputation in self.imputations)
        imputations = "every stage's imputation model" if several else "the imputation model"
        if self.by_visit:
            return Description(
                "Inverse probability weighting of each visit, by the probability of staying until "
                "then",
                "It relies on the missingness model.",
            )
        if not self.augmented:
            name = "Sequential regression imputation" if several else "Regression imputation"
            also = " and, to carry the tilt to earlier stages, on the missingness model"
            rough = "" if robust else ", which here is only an approximation"
            return Description(
                name, f"It relies on {imputations}{rough}{also if self.reaches_back else ''}."
            )
        if robust and not self.reaches_back:
            return Description(
                "Doubly robust augmented weighting",
                f"It is consistent if either the missingness model or {imputations} is right.",
            )
        cause = "a tilt that spans several stages" if robust else "an approximate imputation model"
        return Description(
            "Augmented weighting", f"With {cause} it relies on the missingness model."
        )

    def estimate(self, frequency: Floats, start: Solution | None = None) -> "_MonotoneSolution":
        last = start if isinstance(start, _MonotoneSolution) else None
        stages = None
        if self.model is not None:
            earlier = last.stages.propensity if last and last.stages else None
            stages = _Hazards(self.model.fit(frequency, earlier))
        conditionals: list[ConditionalMean] = []
        for t, imputation in enumerate(self.imputations):
            initial = last.conditionals[t] if last else None
            weights = self._imputation_weights(t, stages)
            training = Training(frequency, weights, initial, tuple(conditionals))
            conditionals.append(imputation.fit(training))
        return _MonotoneSolution(
            self, frequency, stages, conditionals, start.theta if start else None
        )

    def _imputation_weights(self, t: int, stages: "_Hazards | None") -> Fitted | None:
        """The tilt, times a function of the observed history: any other factor would bias a_t."""
        tilt = self.tilts[t]
        carried = stages.hazards.carried(t) if stages and tilt.later is not None else None
        tilted = tilt.fitted_weights(carried)
        if stages is None or not self.augmented:
            return tilted
        inverse = stages.untilted(t)
        if tilted is None:
            return inverse
        parents = [(tilted, inverse.values), (inverse, tilted.values)]
        return Derived(tilted.values * inverse.values, parents)


def _bases(problem: Problem, min_rows: float | None) -> list[Basis]:
    """Double robustness needs each to span the target's columns observed in its pattern."""
    sample, columns = problem.sample, problem.target.columns
    if not has_conditional_mean(problem.target):
        missing = [pattern.missing for pattern in sample.patterns]
        return projection_bases(problem.models["imputation"], problem.target, missing)
    working = problem.models["imputation"].extended(columns)
    bases, changes = working.bases([pattern.missing for pattern in sample.patterns]), []
    named = set(sample.analysis)
    fixed = {j for j, needs in enumerate(bases[0].columns.needs) if needs <= named}
    for t, pattern in enumerate(sample.patterns):
        if any(needs & pattern.missing for needs in columns.needs):
            rows = sample.count(slice(0, pattern.start))
            bases[t], words = simplified(working, t, bases[t], rows, min_rows, fixed)
            changes.append(words)
    note_simplified("imputation", changes)
    return bases


class _Hazards:
    """Products of the fitted hazards. A trim is a floor for each K_t."""

    def __init__(self, propensity: Propensity) -> None:
        hazards = propensity.untrimmed
        assert isinstance(hazards, HazardFit)
        self.propensity, self.hazards, self._sample = propensity, hazards, hazards.model.sample
        self._cap = 1 / propensity.floor if propensity.floor else np.inf
        self._odds = hazards.coefficients.odds
        self._known = [t.known(o) for t, o in zip(hazards.model.tilts, self._odds, strict=True)]

    def _product(self, t: int, rows: slice, others: dict[int, Floats]) -> Fitted:
        odds = {s: self._known[s][rows] for s in range(t, len(self._known))}
        return InverseSurvival(self.hazards.coefficients, rows, odds | others, self._cap)

    def inverse(self, t: int, rows: slice) -> Fitted:
        """1 / K_t, with the tilts that all who stay can compute."""
        return self._product(t, rows, {})

    def untilted(self, t: int) -> Fitted:
        """1 / K_t of those who stay, but for the stage's own tilt."""
        return self._product(t + 1, slice(0, self._sample.patterns[t].start), {t: self._odds[t]})

    def hybrid(self, t: int) -> Fitted:
        """1 / K_0 on the complete rows, with all of the tilt in the stages before t."""
        return self._product(t, self._sample.complete, dict(enumerate(self.hazards.whole[:t])))


class _MonotoneSolution(AugmentedSolution):
    factors_are_odds = False

    def __init__(
        self,
        method: SequentialRegression,
        frequency: Floats,
        stages: _Hazards | None,
        conditionals: Sequence[ConditionalMean],
        start: Floats | None,
    ) -> None:
        self.stages, self._tilts, self._by_visit = stages, method.tilts, method.by_visit
        propensity = stages.propensity if stages and method.augmented else None
        super().__init__(method.sample, method.target, frequency, propensity, conditionals, start)

    def terms(self) -> Iterator[Term]:
        if self.stages is None or self.propensity is None:
            yield from super().terms()
            return
        stages = self.stages
        for t, (pattern, a) in enumerate(zip(self.sample.patterns, self.conditionals, strict=True)):
            stay, is_first = slice(0, pattern.start), t + 1 == len(self.conditionals)
            yield Term(a, pattern.rows, None if is_first else stages.inverse(t + 1, pattern.rows))
            yield Term(
                a, stay, difference(stages.inverse(t, stay), stages.inverse(t + 1, stay)), -1
            )
            if self._tilts[t].later is not None:  # the complete rows supply the rest of the odds
                rest = difference(stages.hybrid(t + 1), stages.hybrid(t))
                yield Term(a, self.sample.complete, rest, -1)

    def visit_weights(self, variables: frozenset[str]) -> Floats | None:
        stages = [t for t, p in enumerate(self.sample.patterns) if p.missing & variables]
        if self.stages is None or self.propensity is None or stages[:1] == [0]:
            return self.weights
        if not stages:
            return np.ones(len(self.sample))
        return self.stages.inverse(
            stages[0], slice(0, self.sample.patterns[stages[0]].start)
        ).values

    def leverage(self) -> Floats | None:
        return (
            self.propensity.leverage() if self._by_visit and self.propensity else super().leverage()
        )

    def models(self) -> Sequence[ModelTable]:
        hazards = self.stages.hazards.models() if self.stages else ()
        return [*hazards, *(model for a in reversed(self.conditionals) for model in a.models())]
