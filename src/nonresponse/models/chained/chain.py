"""A chain of completed data sets, and the pilot that chooses its models."""

from collections.abc import Mapping

import numpy as np

from nonresponse.arrays import Floats, Ints, Singles
from nonresponse.data.sample import Sample
from nonresponse.data.variable import Variable
from nonresponse.models.chained.model import ChainedModel, Incomplete
from nonresponse.models.chained.plan import LAMBDA_SD, Plan
from nonresponse.models.chained.regression import OutcomeModel, Refit
from nonresponse.models.chained.steps import Step
from nonresponse.numerics.rows import gram

WIDTH = 0.6
"""Of a bin in standard deviations, at 1,000 rows. It falls with more, to keep pace with the
standard error, and is at most the conditional standard deviation."""

LEAST_SPREAD = 0.02
LEAST_SWEEPS, MOST_SWEEPS = 3, 25
NOT_NORMAL = 8.0
"""The score statistic for cubic and quartic terms beyond which the normal model is given up."""

LEAST_INFORMATION = LAMBDA_SD**-2
"""On the likelihood term's coefficient. With less than its prior, a main effect goes without."""

MOST_WATCHED = 40


class Chain:
    """After each sweep, `moments` gains the cross products of the columns `watched`."""

    def __init__(
        self,
        model: ChainedModel,
        frequency: Floats,
        rng: np.random.Generator,
        earlier: "Chain | None" = None,
    ) -> None:
        self.model, self.frequency, self.rng = model, frequency, rng
        self.matrix: Floats = model.start if earlier is None else earlier.matrix.copy()
        self.refits: Mapping[OutcomeModel, Refit] = {
            each: Refit(each, self.matrix, earlier.refits[each] if earlier else None)
            for each in model.outcome_models
        }
        self._scratch = np.empty((0, len(frequency)), np.float32)
        self.steps: list[Step] = (
            [Step(self, s.plan, s.values, s) for s in earlier.steps] if earlier else []
        )
        self.moments: list[Floats] = []
        firsts = [own.direct[0] for own in model.incomplete if own.direct]
        further = [j for j in model.analysed if j not in firsts][::-1][
            : max(MOST_WATCHED - len(firsts), 1)
        ]
        self.watched: Ints = np.array([0, *firsts, *filter(None, further)])
        self._shares = frequency / frequency.sum()
        self._needed: dict[str, list[Refit]] = {}
        for own in model.incomplete:
            self._needed[own.name] = [
                refit
                for each, refit in self.refits.items()
                if own.name in each.timed or model.layout.involving(own.name, each.outcomes)
            ]

    def sweep(self, times: int = 1) -> None:
        for _ in range(times):
            self._sweep()

    def _sweep(self) -> None:
        model, rng, weight = self.model, self.rng, None
        for each, refit in self.refits.items():
            if any(term.model is each for step in self.steps for term in step.plan.terms):
                weight = self._bootstrap_weights() if weight is None else weight
                refit.draw(weight)
        for step in self.steps:
            plan = step.plan
            step.update(self, rng.standard_normal(plan.size), rng.random(len(plan.missing)))
            for refit in self._needed[plan.own.name]:
                if refit.model.risk_sets is not None:
                    refit.retime(self.completed())
                refit.read_outcomes()
            for mean in plan.own.means:
                mean.update(model.layout, self.matrix)
        self.moments.append(gram(self.matrix, self.watched, 0, self._shares))

    def imputed(self) -> dict[str, tuple[Ints, Floats]]:
        """Each variable's missing rows, and its values there."""
        return {step.plan.own.name: (step.plan.own.rows, step.values) for step in self.steps}

    def completed(self) -> Sample:
        return self.model.completion.completed(self.imputed())

    def variables(self) -> Mapping[str, Variable]:
        return self.completed().variables

    def scratch(self, bins: int) -> Singles:
        """Room for a step's likelihood term, which the next step overwrites."""
        if len(self._scratch) < bins:
            self._scratch = np.empty((bins, len(self.frequency)), np.float32)
        return self._scratch[:bins]

    def _bootstrap_weights(self) -> Floats:
        if groupings := [g for g in self.model.completion.groupings[:1] if len(g) > 30]:
            drawn = self.rng.standard_exponential(len(groupings[0]))[groupings[0].codes]
        else:
            drawn = self.rng.standard_exponential(len(self.frequency))
        return np.asarray(drawn * self.frequency)


def pilot(model: ChainedModel, kinds: Mapping[str, str], rng: np.random.Generator) -> Chain:
    """Sweep from the random start until the models are chosen and the moments stop drifting."""
    chain = Chain(model, model.sample.frequency, rng)
    for own in model.incomplete:
        width = _width(own, 1.0)
        kind = kinds.get(own.name) or (
            "normal" if own.observed.might_be_normal(width) else "odds-ratio"
        )
        values = model.sample.variables[own.name].values[own.rows]
        chain.steps.append(Step(chain, Plan(model, own, kind, width, 1.0), values, None))
    last, is_settled = np.inf, False
    for number in range(MOST_SWEEPS):
        chain.sweep()
        if number:
            moved = np.abs(chain.moments[-1] - chain.moments[-2]).max() * np.sqrt(model.layout.rows)
            is_steady, last = moved < 3 or moved > 0.8 * last, moved
            if is_settled and is_steady and number + 1 >= LEAST_SWEEPS:
                break
            is_settled = not _revise(chain, kinds) if number < MOST_SWEEPS - 3 else True
            is_settled |= number == 1 and _widths_kept(chain)
    for k, step in enumerate(chain.steps):
        if (plan := step.plan).kind != "pmm" and len(plan.support) > 1:
            if plan.is_main_effect and step.term_information < LEAST_INFORMATION:
                plan.terms = []
            plan.learn(step.mode, step.prior[0])
            chain.steps[k] = Step(chain, plan, step.values, None)
            chain.steps[k].begin_at(step.mode, chain)
    return chain


def _width(own: Incomplete, spread: float) -> float:
    return float(min(WIDTH, spread) * (1000 / max(len(own.observed.values), 1000)) ** 0.125)


def _widths_kept(chain: Chain) -> bool:
    return all(step.plan.spread == 1 for step in chain.steps)


def _revise(chain: Chain, kinds: Mapping[str, str]) -> bool:
    """Give up a normal model that does not fit, and narrow the bins of a well-predicted number."""
    changed = False
    for k, step in enumerate(chain.steps):
        plan, own = step.plan, step.plan.own
        if plan.kind == "pmm" or not own.observed.is_number:
            continue
        spread, kind = _spread(step), plan.kind
        if kind == "normal" and own.name not in kinds and len(chain.moments) <= 3:
            kind = kind if _fits_normal(chain, step) else "odds-ratio"
        is_finer = spread < min(0.75 * plan.spread, 0.55)
        if is_finer or kind != plan.kind:
            spread = spread if is_finer else plan.spread
            revised = Plan(chain.model, own, kind, _width(own, spread), spread)
            chain.steps[k], changed = Step(chain, revised, step.values, None), True
    return changed


def _spread(step: Step) -> float:
    """From the mutual information of a variable and its predictors, as if they were normal."""
    counts = np.bincount(step.plan.bins, step.weight)
    counts, total = counts[counts > 0], counts.sum()
    gain = step.kernel.value - counts @ np.log(counts / total) - step.plan.slopes
    return float(np.clip(np.exp(-gain / total), LEAST_SPREAD, 1))


def _fits_normal(chain: Chain, step: Step) -> bool:
    step.prepare(chain)
    _, score, information = step.kernel.evaluate(step.mode)
    count, size = len(step.plan.support), step.plan.size
    basis = np.zeros((size, size - count + 4))
    basis[:count, :4] = np.vander(step.plan.support.codes[:, 0] / 3, 5)[:, :4]
    basis[count:, 4:] = np.eye(size - count)
    precision, centre = step.prior
    score[count:] -= precision[count:, count:] @ (step.mode - centre)[count:]
    information[count:, count:] += precision[count:, count:]
    inverse = np.linalg.pinv(basis.T @ information @ basis, hermitian=True)
    change = (inverse @ (basis.T @ score))[:2]
    return bool(change @ np.linalg.pinv(inverse[:2, :2]) @ change < NOT_NORMAL)
