"""A working model's residuals, which have mean zero given its terms if the model is right."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from nonresponse.arrays import Floats, Ints
from nonresponse.formula.columns import Basis
from nonresponse.inference.reverse_mode import Derived, Fitted, Joined, ReverseSweep, Stage
from nonresponse.numerics.families import Family


class Residuals(NamedTuple):
    """For each of `rows`, which may repeat: the model's terms, and a residual per unit of
    frequency. For an event, `variance` is proportional to what the model expects of its square."""

    rows: Ints
    terms: Floats
    fitted: Fitted
    variance: Floats | None


class Predictor(NamedTuple):
    """`coefficients` on `basis`, which change by `unit` with the stage's outputs from `first`."""

    stage: Stage
    coefficients: Floats
    basis: Basis
    first: int = 0
    unit: float = 1.0

    def on(self, rows: slice) -> Fitted:
        return _Eta(self, rows)


class _Eta(Fitted):
    def __init__(self, model: Predictor, rows: slice) -> None:
        self._model, self._start = model, rows.start
        self.values = model.basis.predictor(rows, model.coefficients)

    def pull(self, left: Floats, factor: Floats, sweep: ReverseSweep) -> None:
        stage, _, basis, first, unit = self._model
        sums = basis.contract(factor, np.ascontiguousarray(left), self._start)
        sweep.cotangent(stage)[:, first : first + len(basis)] += unit * sums


def regression_residuals(
    model: Predictor, family: Family, y: Fitted, weight: Fitted | None = None
) -> Residuals:
    """Of a regression with a canonical link, on the first rows."""
    rows = slice(0, len(y.values))
    eta, weight = model.on(rows), weight or Derived(np.ones(rows.stop))
    (mean, slope), w = family.curve(eta.values)[:2], weight.values
    error = y.values - mean
    fitted = Derived(w * error, [(y, w), (eta, -w * slope), (weight, error)])
    variance = w * w * slope if family.name == "binomial" else None
    return Residuals(np.r_[rows], model.basis.take(rows), fitted, variance)


def odds_residuals(model: Predictor, cases: Sequence[slice], odds: Fitted) -> Residuals:
    """m (1_cases - 1_first odds), where the first rows, weighted by their `odds`, stand for the
    `cases`. With m = expit(-predictor), these are a logistic regression's residuals."""
    runs = [slice(0, len(odds.values)), *cases]
    eta = Joined([model.on(run) for run in runs])
    size = len(eta.values) - len(odds.values)
    sign = Joined([Derived(-odds.values, [(odds, -np.ones(1))]), Derived(np.ones(size))])
    m, p = expit(-eta.values), expit(eta.values)
    fitted = Derived(m * sign.values, [(sign, m), (eta, -m * p * sign.values)])
    scaled = m[:-size] * odds.values
    variance = np.append(scaled * np.maximum(scaled + (m - p)[:-size], 0), (m * p)[-size:])
    terms = np.hstack([model.basis.take(run) for run in runs])
    return Residuals(np.r_[tuple(runs)], terms, fitted, variance)
