"""The analysis model inside a chain: its coefficients are drawn again in each sweep.

The draw is the fit under exponential row weights, which is Rubin's Bayesian bootstrap.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from nonresponse._kernels.glm import glm_pass
from nonresponse._kernels.risk import partial_likelihood
from nonresponse.arrays import Floats, Ints
from nonresponse.data.sample import Sample
from nonresponse.data.variable import Variable
from nonresponse.models.chained.layout import Entry, Layout
from nonresponse.numerics.families import LOGISTIC, Family
from nonresponse.numerics.rows import gram, predictor
from nonresponse.targets.follow_up import FollowUp
from nonresponse.targets.regression import Regression
from nonresponse.targets.risk_sets import RiskSets

LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log", "gamma": "log"}
PRECISION = 0.16
"""Of a prior on standardised coefficients, which keeps them finite under separation."""

SHORT_STEP, MOST_STEPS = 0.3, 30
LEAST_ALPHA = 0.01
TREND_DEGREE = 3
LEAST_STRATUM = 10
"""Rows. In smaller strata, Breslow's baseline hazard depends too much on a row's own values."""


@dataclass(frozen=True, eq=False)
class Equation:
    """The regression at one visit. Its linear predictor has the coefficients
    beta' `design` + `shift` on the columns `index`; in a linear model it is less the outcome."""

    index: Ints
    design: Floats
    shift: Floats
    predictors: list[int]
    outcome: int
    multiple: float = 1.0


class OutcomeModel:
    """What all chains share of a `Regression`."""

    def __init__(
        self,
        regression: Regression,
        layout: Layout,
        visits: Sequence[Mapping[str, str | Variable] | None],
        sample: Sample,
    ) -> None:
        self.layout, self.risk_sets = layout, regression.risk_sets
        self.family = Family(regression.family, LINKS[regression.family])
        self.timed, self.has_likelihood, self.baseline = regression.timed, True, 0
        if self.risk_sets is not None:
            self.follow_up = rows = self.risk_sets(sample)
            self.has_likelihood = len(sample) >= LEAST_STRATUM * rows.opens.sum()
            event = rows.columns.needs[-1]
            self.event = layout.add(Entry("event", event), rows.event.astype(float))
            hazard = Entry("cumulative hazard", self.timed - event or self.timed)
            self.hazard = layout.add(hazard, _risk_sums(rows, sample.frequency)[2])
            self.baseline = layout.add(Entry("baseline", frozenset()), np.zeros(len(sample)))
        self.is_negative_binomial, self.trends = regression.are_negative_binomial, list[int]()
        if regression.hazards_may_cross:
            entry = Entry("trend in the hazard ratio", self.timed)
            self.trends = [layout.add(entry, x) for x in _trends(self.follow_up, sample.frequency)]
        self.equations = [self._equation(regression, visit) for visit in visits]

    @property
    def outcomes(self) -> list[int]:
        """The columns that stand for the outcome among another variable's predictors."""
        if self.risk_sets is not None:
            return [self.event, self.hazard, *self.trends]
        return [equation.outcome for equation in self.equations]

    def informs(self, name: str) -> list[Equation]:
        """Those in which the outcome's likelihood says something about this variable."""
        needs = [entry.needs for entry in self.layout.entries]
        return [
            equation
            for equation in self.equations
            if self.has_likelihood
            and name not in self.timed
            and any(name in needs[j] for j in equation.predictors)
            and (self.family.is_linear or name not in needs[equation.outcome])
        ]

    def _equation(
        self, regression: Regression, visit: Mapping[str, str | Variable] | None
    ) -> Equation:
        layout, columns = self.layout, regression.columns
        used = [*regression.predictors, *regression.offset, *regression.outcome]
        found = [layout.column(columns.names[c], columns.parts[c], visit) for c in used]
        is_cox = self.risk_sets is not None
        index = list(
            dict.fromkeys([0, *(j for j, _ in found), *([self.baseline] if is_cox else [])])
        )
        table = np.zeros((len(used), len(index)))
        for row, c, (j, multiple) in zip(table, used, found, strict=True):
            row[index.index(j)] = multiple * layout.scale[j]
            row[0] += multiple * layout.center[j] - columns.center[c]
            row /= columns.scale[c]
        size, stop = len(regression.predictors), len(used) - len(regression.outcome)
        shift = table[size:stop].sum(axis=0)
        if is_cox:
            shift[-1] = 1
        elif self.family.is_linear:
            shift -= table[-1]
        predictors = [j for j, _ in found[:stop] if j]
        outcome = (self.event, 1.0) if is_cox else found[-1]
        return Equation(np.array(index), table[:size], shift, predictors, *outcome)


class Refit:
    """One chain's draw. For each equation, `coefficients` are on its columns, and `scale` times the
    log-likelihood of `y` is that of the model with its dispersion."""

    def __init__(self, model: OutcomeModel, matrix: Floats, earlier: "Refit | None") -> None:
        self.model, self._matrix = model, matrix
        self.coefficients: list[Floats] = []
        self.scale = self._alpha = 1.0
        self._prior = np.eye(len(model.equations[0].design))
        self._prior *= 1e-6 if model.family.is_linear else PRECISION
        self.y: list[Floats] = [np.zeros(matrix.shape[1])] * len(model.equations)
        if model.risk_sets is not None:
            self._rows: FollowUp = model.follow_up if earlier is None else earlier._rows
        self.read_outcomes()
        self._centre: Floats = self._null_fit() if earlier is None else earlier._centre
        self.beta: Floats = self._centre if earlier is None else earlier.beta

    def read_outcomes(self) -> None:
        if not self.model.family.is_linear:
            read, equations = self.model.layout.read, self.model.equations
            self.y = [e.multiple * read(self._matrix, e.outcome) for e in equations]

    def likelihood(self, at: int) -> tuple[Floats, int, Floats | None]:
        """An equation's outcome and family, and any multiple of each row's log-likelihood.

        A negative binomial count y has the likelihood of y successes in y + 1 / alpha trials.
        """
        if not self.model.is_negative_binomial:
            return self.y[at], self.model.family.codes[0], None
        trials = self.y[at] + 1 / self._alpha
        return self.y[at] / trials, LOGISTIC.codes[0], trials

    def retime(self, sample: Sample) -> None:
        """After a time, an event or a stratum has been drawn."""
        model = self.model
        assert model.risk_sets is not None
        self._rows = model.risk_sets(sample)
        model.layout.write(self._matrix, model.event, self._rows.event.astype(float))
        model.layout.write(self._matrix, model.hazard, _risk_sums(self._rows, sample.frequency)[2])
        if model.trends:
            for j, column in zip(model.trends, _trends(self._rows, sample.frequency), strict=True):
                model.layout.write(self._matrix, j, column)

    def draw(self, weight: Floats) -> None:
        model = self.model
        if model.risk_sets is not None:
            self._draw_hazards(weight)
        else:
            self._newton(lambda: self._score(weight), model.family.is_linear)
        self.coefficients = [self.beta @ e.design + e.shift for e in model.equations]
        if model.is_negative_binomial:
            [y], [equation], [own] = self.y, model.equations, self.coefficients
            mean = np.exp(predictor(self._matrix, equation.index, 0, len(y), own).clip(-20, 20))
            excess = weight @ ((np.square(y - mean) - y) / (1 + mean))
            self._alpha = max(float(excess / (weight @ (mean**2 / (1 + mean)))), LEAST_ALPHA)
            own[0] += np.log(self._alpha)
        elif model.risk_sets is None and model.family.name != "binomial":
            dispersion = self._dispersion(weight)
            if model.family.is_linear:  # so that single precision holds any units
                self.coefficients = [each / np.sqrt(dispersion) for each in self.coefficients]
            else:
                self.scale = 1 / dispersion

    def _newton(self, evaluate: Callable[[], tuple[Floats, Floats]], is_linear: bool) -> None:
        for _ in range(MOST_STEPS):
            score, information = evaluate()
            score -= self._prior @ (self.beta - self._centre)
            step = lapack.dposv(information + self._prior, score)[1]
            longest = 0.0 if is_linear else np.abs(step).max()
            self.beta = self.beta + step / max(longest, 1.0)
            if longest < SHORT_STEP:
                return

    def _null_fit(self) -> Floats:
        """The start, and the prior's centre, so that the outcome's units do not matter."""
        model = self.model
        if model.risk_sets is not None or model.family.link != "log":
            return np.zeros(len(self._prior))
        levels = np.log(max(float(np.mean(self.y)), 1e-300)) - np.array(
            [e.shift[0] for e in model.equations]
        )
        wanted = [
            level * np.eye(len(e.index))[0]
            for level, e in zip(levels, model.equations, strict=True)
        ]
        design = np.hstack([equation.design for equation in model.equations])
        return np.asarray(np.linalg.lstsq(design.T, np.concatenate(wanted), rcond=None)[0])

    def _score(self, weight: Floats) -> tuple[Floats, Floats]:
        score: Floats | float = 0.0
        information: Floats | float = 0.0
        for equation, y in zip(self.model.equations, self.y, strict=True):
            design, codes = equation.design, self.model.family.codes
            coefficients = self.beta @ design + equation.shift
            _, first, second = glm_pass(
                self._matrix, equation.index, 0, y, None, weight, coefficients, *codes, False
            )
            score, information = score + design @ first, information + design @ second @ design.T
        return np.asarray(score), np.asarray(information)

    def _dispersion(self, weight: Floats) -> float:
        """Pearson's, with a floor for an outcome that is fitted exactly."""
        total, family, model = 0.0, self.model.family, self.model
        for equation, y, each in zip(model.equations, self.y, self.coefficients, strict=True):
            residual = predictor(self._matrix, equation.index, 0, len(y), each)
            if family.is_linear:
                total += float(weight @ np.square(residual, out=residual))
            else:
                mean = np.exp(residual.clip(-300, 300))
                total += float(weight @ (np.square(y - mean) / family.variance(mean)))
        unit = model.layout.scale[model.equations[0].outcome] ** 2 if family.is_linear else 1e-6
        return max(total / weight.sum() / len(self.y), 1e-6 * unit)

    def _draw_hazards(self, weight: Floats) -> None:
        """The full likelihood is Poisson's for the event, with the log baseline as an offset."""
        [equation], rows = self.model.equations, self._rows
        x = equation.design @ (columns := self._matrix[equation.index])
        offset, index = equation.shift[:-1] @ columns[:-1], np.arange(len(x))

        def evaluate() -> tuple[Floats, Floats]:
            _, u, expected, between = _risk_sums(rows, weight, x, self.beta @ x + offset)
            return u @ weight, gram(x, index, 0, weight * expected) - between

        self._newton(evaluate, False)
        eta = self.beta @ x + offset
        expected = _risk_sums(rows, weight, x[:1], eta)[2]
        self._matrix[self.model.baseline] = np.log(np.maximum(expected, 1e-30)) - eta


def _trends(rows: FollowUp, weight: Floats) -> list[Floats]:
    """A row's log-likelihood is nearly linear in these if a log hazard ratio is a polynomial in the
    rank of the time: each term at the row's event, and its integral over the hazard."""
    sets = RiskSets(rows, weight)
    rank = (2 * np.cumsum(sets.events) - sets.events) / sets.events.sum() - 1
    terms = np.polynomial.legendre.legvander(rank, TREND_DEGREE).T[1:]
    return [x for g in terms for x in (sets.at_event(g), sets.while_at_risk(g * sets.jump))]


def _risk_sums(
    rows: FollowUp, weight: Floats, x: Floats | None = None, eta: Floats | None = None
) -> tuple[float, Floats, Floats, Floats]:
    """By Breslow's method. Without predictors, the expected events are Nelson and Aalen's."""
    if x is None or eta is None:
        x, eta = np.zeros((1, len(weight))), np.zeros(len(weight))
    risk_sets = rows.event.astype(float), rows.enter, rows.leave, rows.opens.view(np.uint8)
    centred = eta - (eta.max() + eta.min()) / 2
    return partial_likelihood(x, len(x), centred, weight, *risk_sets, False)
