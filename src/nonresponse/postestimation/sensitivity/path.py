"""A fit's analysis at other tilts, on the sample that it has already prepared."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.estimates import Estimates, estimates_of
from nonresponse.findings import collect
from nonresponse.inference.estimator import Solution
from nonresponse.inference.weights import review_weights, weight_facts
from nonresponse.models.problem import Problem
from nonresponse.pipeline import analysis_of, prepare
from nonresponse.postestimation.sensitivity.axis import Axis
from nonresponse.result import Result


@dataclass(frozen=True)
class Point:
    """The estimates at one tilt, which are NaN if there is a `failure`."""

    estimates: Estimates
    effective_size: float = np.nan
    is_unsteady: bool = False
    """Whether the weights would draw a warning."""
    failure: str | None = None


class Path:
    """Each solution starts from the one before it, or from one that the caller names."""

    def __init__(self, result: Result, axes: Sequence[Axis]) -> None:
        self._call, self._axes = result.call, axes
        self._last: Solution | None = None

    def __getstate__(self) -> dict[str, Any]:
        """The problem and the solution are large, and are found again when next needed."""
        return {"_call": self._call, "_axes": self._axes, "_last": None}

    @cached_property
    def _problem(self) -> Problem:
        with collect():
            return prepare(self._call)[1]

    def at(self, tilts: Sequence[float]) -> Point:
        problem, names = self._problem, list(self._problem.target.names)
        assume: Any = self._call.assume
        assume = replace(assume, tilt=self._tilt(assume.tilt or {}, tilts))
        try:
            with collect():
                analysis, _ = analysis_of(problem, replace(self._call, assume=assume))
                if self._last is not None:
                    analysis.solve_from(self._last)
                estimates = estimates_of(analysis, self._call.variance)
        except (EstimationError, np.linalg.LinAlgError) as error:
            blank = np.full(len(names), np.nan)
            return Point(Estimates(names, blank, np.diag(blank), blank), failure=str(error))
        self._last = solution = analysis.solution
        if solution.weights is None:
            return Point(estimates)
        facts = weight_facts(problem.sample, solution.weights)
        with collect() as findings:
            review_weights(problem.sample, facts)
        return Point(estimates, facts.effective_size, bool(findings.warnings))

    def walk(
        self, grids: Sequence[Floats], position: tuple[int, ...] = ()
    ) -> Iterator[tuple[tuple[int, ...], Point]]:
        """Every point of the grid with its position, outwards from the least tilt.

        It leaves `_last` at the middle of a line, next to where the following line begins.
        """
        if len(position) == len(grids):
            yield position, self.at([grid[i] for grid, i in zip(grids, position, strict=True)])
            return
        grid = grids[len(position)]
        middle = int(np.argmin(np.abs(grid)))
        yield from self.walk(grids, (*position, middle))
        centre = self._last
        for side in range(middle + 1, len(grid)), range(middle - 1, -1, -1):
            for i in side:
                yield from self.walk(grids, (*position, i))
            self._last = centre

    def _tilt(self, own: Mapping[str, Any], tilts: Sequence[float]) -> dict[str, Any]:
        """The fit's own tilts of other variables, and of other levels, stay as they are."""
        moved = dict(own)
        for axis, tilt in zip(self._axes, tilts, strict=True):
            amount, earlier = axis.amount(float(tilt)), moved.get(axis.variable)
            if isinstance(amount, dict) and isinstance(earlier, Mapping):
                amount = {k: v for k, v in earlier.items() if str(k) != str(axis.level)} | amount
            moved[axis.variable] = amount
        return moved
