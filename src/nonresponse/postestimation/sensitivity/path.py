"""A fit's analysis at other tilts, on the sample that it has already prepared."""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nonresponse.arrays import Floats
from nonresponse.errors import EstimationError
from nonresponse.estimates import Estimates, estimates_of
from nonresponse.findings import collect
from nonresponse.formula.terms import caller_scope
from nonresponse.inference.estimator import AnyVariance, Solution
from nonresponse.inference.weights import review_weights, weight_facts
from nonresponse.models.problem import Problem
from nonresponse.pipeline import analysis_of, prepare
from nonresponse.postestimation.contrast import Hypothesis, contrast, estimates_or_contrasts
from nonresponse.postestimation.sensitivity.axis import Axis
from nonresponse.postestimation.sensitivity.trail import Trail
from nonresponse.result import Result


@dataclass(frozen=True)
class Point:
    """The estimates at one tilt, which are NaN if there is a `failure`."""

    estimates: Estimates
    effective_size: float = np.nan
    is_unsteady: bool = False
    """Whether the weights would draw a warning."""
    failure: str | None = None


class _Solved(NamedTuple):
    estimates: Estimates
    variance: AnyVariance
    jacobian: Floats


class Path:
    """Each solution starts from the one before it, or from one that the caller names. Imputations
    all use the fit's own random numbers, so that they move smoothly."""

    def __init__(self, result: Result, axes: Sequence[Axis], hypothesis: Hypothesis | None) -> None:
        self._call, self._axes, self._hypothesis = result.call, axes, hypothesis
        self._names = estimates_or_contrasts(result, hypothesis).names
        self._last: Solution | None = None
        self._trail = Trail()
        if wheres := [axis.where for axis in axes if axis.where]:
            assume: Any = result.call.assume
            where = wheres[0] if len(set(wheres)) == 1 else wheres
            assume = replace(assume, where=where)
            if axes[0].kind == "tilt":  # so that every point has the same working models
                assume = replace(assume, tilt=self._tilt(assume.tilt or {}, [0.0] * len(axes)))
            self._call = replace(
                self._call,
                assume=assume,
                scope=ChainMap(dict(self._call.scope), dict(caller_scope())),
            )
        self._first = result.imputed

    def __getstate__(self) -> dict[str, Any]:
        """The problem and the solution are large, and are found again when next needed."""
        return {k: v for k, v in vars(self).items() if k != "_problem"} | {
            "_last": None,
            "_first": None,
        }

    @cached_property
    def _problem(self) -> Problem:
        with collect():
            self._call, problem, _ = prepare(self._call)
        return problem

    def at(self, tilts: Sequence[float]) -> Point:
        problem, names = self._problem, self._names
        assume: Any = self._call.assume
        kind = self._axes[0].kind
        moved: object = [{a.variable: float(t)} for a, t in zip(self._axes, tilts, strict=True)]
        if len(problem.wheres) < 2:
            moved = self._tilt(getattr(assume, kind) or {}, tilts)
        assume = replace(assume, **{kind: moved})
        try:
            with collect():
                analysis, _ = analysis_of(problem, replace(self._call, assume=assume))
                if (start := self._last or self._first) is not None:
                    self._trail.guess(np.array(tilts), start.starts())
                    analysis.solve_from(start)
                estimates = estimates_of(analysis, self._call.variance)
                if self._hypothesis is not None:
                    variance = analysis.variance(self._call.variance)
                    solved = _Solved(
                        estimates, variance, problem.target.report(analysis.theta())[1]
                    )
                    estimates = contrast(solved, self._hypothesis).estimates
        except (EstimationError, np.linalg.LinAlgError) as error:
            blank = np.full(len(names), np.nan)
            return Point(Estimates(names, blank, np.diag(blank), blank), failure=str(error))
        self._last = solution = analysis.solution
        self._trail.add(np.array(tilts), solution.starts())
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
