"""Weighted fitting of a generalised linear model to runs of rows of a shared matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from nonresponse._kernels.glm import glm_pass
from nonresponse.arrays import Floats, Ints
from nonresponse.numerics.families import LINKS, LOGISTIC, Family
from nonresponse.numerics.newton import (
    TOLERANCE,
    Evaluation,
    SearchResult,
    ascent_step,
    maximize_from,
    penalized,
)
from nonresponse.numerics.rows import contract, gram
from nonresponse.numerics.threads import PIECE, each, pieces

_THINNING = 16
_PILOT_RIDGE = 1e-6
"""Keeps a pilot's coefficients moderate where its rows are separated and the others are not."""


@dataclass(frozen=True)
class Run:
    """Consecutive rows that begin at `start`, with their outcomes, weights and offsets."""

    start: int
    y: Floats
    weight: Floats
    offset: Floats | None = None

    def part(self, rows: slice, factor: float) -> "Run":
        offset = None if self.offset is None else self.offset[rows]
        return Run(self.start + rows.start, self.y[rows], factor * self.weight[rows], offset)

    def thinned(self) -> list["Run"]:
        """Evenly spaced stretches of a long run, weighted to stand for all of it."""
        if (count := len(self.y) // PIECE) == 0:
            return [self]
        stride, length = len(self.y) // count, PIECE // _THINNING
        starts = range(0, count * stride, stride)
        return [self.part(slice(first, first + length), stride / length) for first in starts]


@dataclass(frozen=True)
class GLMProblem:
    """The regression of the runs' outcomes on the columns `index` of `values`.

    `ridge` is a penalty per unit of weight. A tiny one keeps coefficients finite under separation.
    """

    values: Floats
    index: Ints
    runs: Sequence[Run]
    family: Family
    ridge: float = 0.0
    has_intercept: bool = False
    """Whether the first column is known to be all ones."""
    prior: Floats | None = None
    """The precision of a normal prior around zero, in addition to the ridge."""

    def evaluate(self, beta: Floats, observed: bool = True) -> tuple[float, Floats, Floats]:
        """The unpenalised quasi-log-likelihood, its gradient and the information."""
        model = beta, *self.family.codes, observed
        parts = each(lambda piece: glm_pass(self.values, self.index, *piece, *model), self._pieces)
        value, score, information = parts[0]
        for part in parts[1:]:
            value += part[0]
            score += part[1]
            information += part[2]
        return value, score, information

    @cached_property
    def _pieces(self) -> list[tuple[int, Floats, Floats | None, Floats]]:
        size = max(PIECE, len(self.index) ** 2)
        return [
            (r.start + p.start, r.y[p], None if r.offset is None else r.offset[p], r.weight[p])
            for r in self.runs
            for p in pieces(slice(0, len(r.y) or 1), size)
        ]

    @cached_property
    def total(self) -> float:
        return sum(float(run.weight.sum()) for run in self.runs)

    @cached_property
    def _mean(self) -> float:
        return sum(float(run.weight @ run.y) for run in self.runs) / self.total

    @cached_property
    def precision(self) -> float | Floats:
        ridge = self.ridge * self.total
        return ridge if self.prior is None else self.prior + ridge * np.eye(len(self.index))

    def objective(self, beta: Floats) -> Evaluation:
        """As `evaluate`, with the penalty, and with an information that gives an ascent."""
        value, score, information = self.evaluate(beta)
        if not self.family.is_canonical and lapack.dpotrf(information, lower=True)[1]:
            information = self.evaluate(beta, observed=False)[2]
        return penalized(value, score, information, beta, self.precision)

    def solve(self, start: Floats | None = None) -> SearchResult:
        start = self._pilot() if start is None else start
        return maximize_from(self.objective, start, self.null_fit, TOLERANCE * self._dispersion())

    def thinned(self) -> "GLMProblem | None":
        """On some of the rows, if there are many."""
        if max(len(run.y) for run in self.runs) < 4 * PIECE:
            return None
        runs = [part for run in self.runs for part in run.thinned()]
        return replace(self, runs=runs, ridge=_PILOT_RIDGE)

    def _pilot(self) -> Floats | None:
        """A start from some of the rows, which halves the passes of a long logistic fit."""
        if self.family != LOGISTIC or (pilot := self.thinned()) is None:
            return None
        return outcome.point if pilot.total > 0 and (outcome := pilot.solve()).converged else None

    def _dispersion(self) -> float:
        """The objective's size per row, so that the outcome's units do not decide when to stop."""
        mean = self._mean
        if self.family.name == "binomial" or self.family.variance(mean) <= 0:
            return 1.0
        spread = sum(float(run.weight @ (run.y - mean) ** 2) for run in self.runs) / self.total
        return (spread + 1e-12 * mean**2) / self.family.variance(mean) or 1.0

    def null_fit(self) -> Floats:
        """The coefficients that come closest to giving every row the overall mean."""
        mean = self._mean
        if self.family.is_linear:
            return np.zeros(len(self.index))
        if self.family.name == "binomial":
            mean = min(max(mean, 1e-10), 1 - 1e-10)
        elif self.family.link != "identity":
            mean = (abs(mean) if self.family.link == "log" else mean) or 1e-10
        eta = float(LINKS[self.family.link](np.array([mean]))[0])
        if self.has_intercept and all(run.offset is None for run in self.runs):
            return np.array([eta] + [0.0] * (len(self.index) - 1))
        cross, moments = np.zeros(len(self.index)), np.zeros((len(self.index),) * 2)
        for run in self.runs:
            wanted = np.full(len(run.y), eta) if run.offset is None else eta - run.offset
            cross += contract(self.values, self.index, run.start, run.weight, wanted[None])[0]
            moments += gram(self.values, self.index, run.start, run.weight)
        return ascent_step(moments, cross)
