"""How the estimates move as missingness comes to depend on the missing value."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats
from nonresponse.errors import EstimationError, InputError, check_choice
from nonresponse.estimates import check_alpha
from nonresponse.models.where import WhereSpec, conditions
from nonresponse.numerics.progress import tracked
from nonresponse.postestimation.contrast import Hypothesis, estimates_or_contrasts
from nonresponse.postestimation.sensitivity import tipping
from nonresponse.postestimation.sensitivity.axis import KINDS, Axis, axis_for, shift_axis
from nonresponse.postestimation.sensitivity.path import Path, Point
from nonresponse.postestimation.sensitivity.tipping import Crossing
from nonresponse.postestimation.terms import TermNames, checked_terms, main_terms
from nonresponse.postestimation.trial import followed, shiftable
from nonresponse.prose import plural
from nonresponse.result import Result
from nonresponse.targets.base import Target

EACH_SIDE = {1: 10, 2: 5}
"""Default points on each side of zero, by the number of variables."""
MAX_POINTS = 10_000
FURTHER = (1.25, 1.5, 2.0)
"""Multiples of a default range's ends, at which tipping points are sought too."""


class Curves:
    """A result's estimates along a tilt, or over a grid of two."""

    def __init__(
        self,
        result: Result,
        variable: str | Sequence[str],
        values: object,
        terms: TermNames,
        null: float | None,
        alpha: float,
        progress: bool | None,
        kind: str = "tilt",
        where: WhereSpec = None,
        contrast: Hypothesis | None = None,
    ) -> None:
        check_alpha(alpha)
        self.kind = check_choice("kind", kind, KINDS)
        result = shiftable(result) if kind == "shift" else result
        self.result, self.alpha, target = result, alpha, result.target
        effects = None
        if terms is None and contrast is None:
            contrast, effects = followed(result)
        self.tests_zero = target.tests_zero or contrast is not None
        self.null = 0.0 if null is None and contrast is not None else null_of(target, null)
        self._names = names = estimates_or_contrasts(result, contrast).names
        self.terms = names if terms is None else checked_terms(terms, names)
        self.shown = main_terms(target) if terms is None and contrast is None else self.terms
        self.shown = effects or self.shown
        self.axes = _axes(result, variable, kind, where)
        self.grids = _grids(self.axes, values)
        self._is_open = values is None and len(self.axes) == 1
        self.shape = tuple(map(len, self.grids))
        self._path = Path(result, self.axes, contrast)
        self._found: dict[str, list[Crossing]] = {}
        walk = self._path.walk(self.grids)
        solved = dict(tracked(walk, int(np.prod(self.shape)), progress, kind))
        self.points = [solved[position] for position in np.ndindex(self.shape)]
        failures = [point.failure for point in self.points if point.failure]
        if len(failures) == len(self.points):
            raise EstimationError(f"None of these {kind}s has a solution. {failures[0]}")

    def tidy(self, *, exponentiate: bool = False, alpha: float | None = None) -> pd.DataFrame:
        """A row for each `tilt` (and `tilt_2`) and term; NaN where there is no solution."""
        alpha = self.alpha if alpha is None else alpha
        rows = self.positions(self.terms)
        tables = [
            point.estimates.tidy(exponentiate=exponentiate, alpha=alpha).iloc[rows]
            for point in self.points
        ]
        table = pd.concat(tables, ignore_index=True)
        for j, tilts in enumerate(self.tilts):
            table.insert(j, self.kind + "_2" * j, np.repeat(tilts, len(rows)))
        return table

    @property
    def tilts(self) -> Floats:
        """Of shape (variables, points)."""
        return np.array(np.meshgrid(*self.grids, indexing="ij")).reshape(len(self.grids), -1)

    @property
    def unsteady(self) -> Bools:
        return np.array([point.is_unsteady for point in self.points])

    @cached_property
    def heights(self) -> Floats:
        """Of shape (terms of the fit, estimate and limits, *grid)."""
        curves = np.array([self._heights(point) for point in self.points]).T
        return curves.reshape(*curves.shape[:2], *self.shape)

    @cached_property
    def _search(self) -> tuple[list[Floats], Floats]:
        """The grids and `heights`, taken further on each side where an interval has not yet tipped,
        for as long as there is a solution and the weights are steady."""
        if not self._is_open or self.null is None:
            return self.grids, self.heights
        [grid], rows = self.grids, self.positions(self.shown)
        found = dict(zip(grid, np.moveaxis(self.heights, -1, 0), strict=True))
        sides = found[0.0][rows, 1:] > self.null
        for end in 0, -1:
            point = self.points[end]
            for tilt in grid[end] * np.array(FURTHER):
                tipped = (self._heights(point).T[rows, 1:] > self.null) != sides
                if point.failure or point.is_unsteady or tipped.any(axis=1).all():
                    break
                point = self._path.at([tilt])
                if not (point.failure or point.is_unsteady):
                    found[tilt] = self._heights(point).T
        return [np.array(sorted(found))], np.stack([found[t] for t in sorted(found)], axis=-1)

    @property
    def searched(self) -> list[Floats]:
        """For each axis, the ends of the range that has solutions and was searched."""
        grids, heights = self._search
        solved = np.nonzero(~np.isnan(heights[0, 0]))
        return [grid[[at.min(), at.max()]] for grid, at in zip(grids, solved, strict=True)]

    def estimates_searched(self, term: str) -> Floats:
        return self._search[1][self._names.index(term), 0].ravel()

    def _heights(self, point: Point) -> Floats:
        return np.vstack([point.estimates.values, point.estimates.interval(self.alpha)])

    def positions(self, terms: Sequence[str]) -> list[int]:
        return [self._names.index(term) for term in terms]

    def crossings(self, term: str) -> list[Crossing]:
        """The nearest first. Each root takes several fits, so it is found when first needed."""
        if term not in self._found:
            [j], units = self.positions([term]), np.array([a.distance(1) for a in self.axes])
            grids, heights = self._search
            found = [
                Crossing(kind, edge, tipping.root(edge, partial(self._height_at, k, j)))
                for k, kind in enumerate(tipping.CROSSINGS if self.null is not None else ())
                for edge in tipping.nearest_edges(heights[j, k] - (self.null or 0.0), grids, units)
            ]
            self._found[term] = sorted(found, key=lambda each: np.linalg.norm(each.place * units))
        return self._found[term]

    def at(self, tilts: Floats) -> Point:
        """Between the points of the grid."""
        return self._path.at(list(tilts))

    def _height_at(self, crossing: int, term: int, tilts: Floats) -> float:
        height = self._heights(self.at(tilts))[crossing, term]
        return float(height) - (self.null or 0.0)


def null_of(target: Target, null: float | None) -> float | None:
    """The value that decides a conclusion: the user's, or zero if the target tests against it."""
    if null is None:
        return 0.0 if target.tests_zero else None
    if not (isinstance(null, Real) and np.isfinite(null)):
        raise InputError(f"null={null!r} must be a number, on the scale of params.")
    return float(null)


def _axes(result: Result, variable: str | Sequence[str], kind: str, where: WhereSpec) -> list[Axis]:
    call = result.call
    if call.chosen_method == "cc":
        raise InputError(
            "A complete-case fit has no missingness model to tilt. Fit with method=None first."
        )
    if result.is_ordinary:
        raise InputError("The analysis variables have no missing values, so no tilt matters.")
    method = call.assumption.method(call.chosen_method)
    is_read = hasattr(call.assume, kind) and method.uses(kind, call.assume)
    if kind == "shift" and not is_read:
        raise InputError(
            f"A shift moves imputed values, and method={method.name!r} has none. Fit with "
            "method='mi' first."
        )
    if call.target.own and not is_read:
        raise InputError(
            "Give kind='shift', to add amounts to the missed values. In mmrm(), only method='mi' "
            "under missing at random has a tilt."
        )
    if not is_read:
        raise InputError(
            f"The assumption {call.assumption.name!r} has no tilt. Use assume='mar', 'ccmv' or "
            "'no-self-censoring', or set it beside them with compare()."
        )
    names = list(variable) if isinstance(variable, list | tuple) else [variable]
    if len(names) not in EACH_SIDE:
        raise InputError(
            f"sensitivity() takes one variable or two, and got {len(names)}. Hold any others at "
            "fixed values with the assumption's tilt=."
        )
    in_odds, sample = call.assumption.tilts_log_odds(call.assume), result.sample
    axes = [
        axis_for(sample, n, in_odds) if kind == "tilt" else shift_axis(sample, n) for n in names
    ]
    axes = _confined(axes, where, call.assume)
    first, last = axes[0], axes[-1]
    distinct_levels = first.level != last.level and None not in (first.level, last.level)
    is_same = first.variable == last.variable and first.where == last.where
    if len(axes) == 2 and is_same and not distinct_levels:
        raise InputError(
            f"Both {kind}s are of {first.variable!r}. Name two variables or two levels."
        )
    return axes


def _confined(axes: list[Axis], where: WhereSpec, assume: object) -> list[Axis]:
    """By default to the fit's own rows. Two conditions give a shift for each."""
    own = conditions(getattr(assume, "where", None))
    wheres = own if where is None else conditions(where)
    departures = [kind for kind in KINDS if getattr(assume, kind, None)]
    if departures and (wheres != own or len(own) > 1):
        raise InputError(
            f"The fit has a {departures[0]}= of its own, on other rows than these. Start from a "
            "fit without it."
        )
    if len(wheres) > (2 if axes[0].kind == "shift" else 1):
        raise InputError("where= takes one condition, or with kind='shift' two, for a grid.")
    if len(wheres) == 2:
        return [replace(axes[0], where=wheres[0]), replace(axes[-1], where=wheres[1])]
    return [replace(axis, where=wheres[0]) for axis in axes] if wheres else axes


def _grids(axes: Sequence[Axis], values: Any) -> list[Floats]:
    """Sorted and distinct. With two variables, one flat list serves both."""
    given = [values] * len(axes)
    is_pair = len(axes) == 2 and isinstance(values, list | tuple | np.ndarray) and len(values) == 2
    if is_pair and not all(isinstance(each, Real) for each in values):
        given = list(values)
    grids = []
    for axis, each in zip(axes, given, strict=True):
        try:
            default = axis.default_values(EACH_SIDE[len(axes)])
            grid = default if each is None else np.asarray(each, dtype=float)
        except (TypeError, ValueError):
            grid = np.array([])
        if grid.ndim > 1 or not grid.size or not np.isfinite(grid).all():
            meaning = "the log odds for each unit" if axis.kind == "tilt" else "shifts"
            raise InputError(
                f"values= must be finite numbers, {meaning} of {axis.variable}, "
                f"such as [-0.5, 0, 0.5]{'; a list for each variable' if axes[1:] else ''}."
            )
        grids.append(np.unique(grid))
    if (count := float(np.prod([len(grid) for grid in grids]))) > MAX_POINTS:
        raise InputError(
            f"values= asks for {plural(count, 'fit')}, and the limit is {MAX_POINTS:,}. Use a "
            "coarser grid: tipping points are found between its points."
        )
    return grids
