"""How the estimates move as the chance of a gap comes to depend on the hidden value."""

from collections.abc import Sequence
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats
from nonresponse.errors import EstimationError, InputError
from nonresponse.findings import warn
from nonresponse.prose import plural
from nonresponse.results.display.summary import Summarised, Summary
from nonresponse.results.estimates import check_alpha
from nonresponse.results.plots.canvas import MOST_PANELS, Drawn, Where, footnote
from nonresponse.results.progress import tracked
from nonresponse.results.sensitivity import figure, tipping, wording
from nonresponse.results.sensitivity.axis import Axis, axis_for
from nonresponse.results.sensitivity.path import Path, Point
from nonresponse.results.terms import checked_terms, main_terms
from nonresponse.targets.base import Target

if TYPE_CHECKING:
    from nonresponse.results.fit import Fit

EACH_SIDE = {1: 10, 2: 5}
"""Default points on each side of zero, by the number of variables."""
MAX_POINTS = 10_000
TILT_COLUMNS = ("tilt", "tilt_2")


class Sensitivity(Summarised):
    """A fit's estimates along a tilt, or over a grid of two. Made by `Fit.sensitivity`."""

    def __init__(
        self,
        fit: "Fit",
        variable: str | Sequence[str],
        values: object,
        terms: str | Sequence[str] | None,
        null: float | None,
        alpha: float,
        progress: bool | None,
    ) -> None:
        check_alpha(alpha)
        target = fit._analysis.target
        self._fit, self._alpha = fit, alpha
        self._null = null_of(target, null)
        self._terms = fit._names if terms is None else checked_terms(terms, fit._names)
        self._shown = main_terms(target) if terms is None else self._terms
        self._axes = _axes(fit, variable)
        self._grids = _grids(self._axes, values)
        self._shape = tuple(map(len, self._grids))
        self._path = Path(fit, self._axes)
        self._found: dict[str, pd.DataFrame] = {}
        walk = self._path.walk(self._grids)
        solved = dict(tracked(walk, int(np.prod(self._shape)), progress, "tilt"))
        self._points = [solved[position] for position in np.ndindex(self._shape)]
        failures = [point.failure for point in self._points if point.failure]
        if len(failures) == len(self._points):
            raise EstimationError(f"None of these tilts has a solution. {failures[0]}")
        if failures:
            warn(wording.failures(self))

    def tidy(self, *, exponentiate: bool = False, alpha: float | None = None) -> pd.DataFrame:
        """A row for each `tilt` (and `tilt_2`) and term; NaN where there is no solution."""
        alpha = self._alpha if alpha is None else alpha
        rows = self._positions(self._terms)
        tables = [
            point.estimates.tidy(exponentiate=exponentiate, alpha=alpha).iloc[rows]
            for point in self._points
        ]
        table = pd.concat(tables, ignore_index=True)
        for j, tilts in enumerate(self._tilts):
            table.insert(j, TILT_COLUMNS[j], np.repeat(tilts, len(rows)))
        return table

    @property
    def tipping_points(self) -> pd.DataFrame:
        """Where a term's `estimate`, `conf_low` or `conf_high` (the `crossing`) meets the null.

        Each is the root nearest to no tilt, on each side of it for one variable, and along the
        grid's lines for two. It is given as a `tilt`, as an `odds_ratio` for one SD or level, and
        in a `statement`. A term that has none in the range has one row, with NaN and a statement.
        """
        return pd.concat(map(self._tipping_points_of, self._shown), ignore_index=True)

    def summary(self, *, exponentiate: bool = False) -> Summary:
        """What was tilted, the estimates across the range, and the tipping points."""
        return wording.summarise(self, exponentiate)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        exponentiate: bool = False,
        ax: Where = None,
    ) -> Drawn:
        """Curves with intervals, or contours for two variables, in a panel for each term.

        Returns the Axes, or an array of several.
        """
        if terms is not None:
            return figure.draw(self, checked_terms(terms, self._terms), exponentiate, ax)
        axes = figure.draw(self, self._shown[:MOST_PANELS], exponentiate, ax)
        footnote(axes, MOST_PANELS, len(self._shown), "term")
        return axes

    @property
    def _tilts(self) -> Floats:
        """Of shape (variables, points)."""
        return np.array(np.meshgrid(*self._grids, indexing="ij")).reshape(len(self._grids), -1)

    @property
    def _unsteady(self) -> Bools:
        return np.array([point.is_unsteady for point in self._points])

    @cached_property
    def _curves(self) -> Floats:
        """Of shape (terms of the fit, estimate and limits, *grid)."""
        curves = np.array([self._heights(point) for point in self._points]).T
        return curves.reshape(*curves.shape[:2], *self._shape)

    def _heights(self, point: Point) -> Floats:
        return np.vstack([point.estimates._values, point.estimates._interval(self._alpha)])

    def _positions(self, terms: Sequence[str]) -> list[int]:
        return [self._fit._names.index(term) for term in terms]

    def _tipping_points_of(self, term: str) -> pd.DataFrame:
        """Each root takes several fits, so it is found when first needed."""
        if term not in self._found:
            suffixes = ["", "_2"][: len(self._axes)]
            places = [name + suffix for name in ("tilt", "odds_ratio") for suffix in suffixes]
            rows = [[term, *row] for row in self._crossings(self._fit._names.index(term))]
            table = pd.DataFrame(rows, columns=["term", "crossing", *places, "statement"])
            self._found[term] = table.astype({"crossing": object})
        return self._found[term]

    def _crossings(self, j: int) -> list[list[Any]]:
        """Of the fit's estimate j, the nearest first."""
        units, found = np.array([axis.unit for axis in self._axes]), []
        for k, crossing in enumerate(tipping.CROSSINGS if self._null is not None else ()):
            heights = self._curves[j, k] - (self._null or 0.0)
            for edge in tipping.nearest_edges(heights, self._grids, units):
                tilts = tipping.root(edge, partial(self._height_at, k, j))
                text = wording.tipping_point(self, crossing, edge, tilts)
                distance = float(np.linalg.norm((edge.guess if tilts is None else tilts) * units))
                found.append((distance, [crossing, *self._placed(tilts), text]))
        rows = [row for _, row in sorted(found, key=lambda pair: pair[0])]
        return rows or [[None, *self._placed(None), wording.no_tipping_point(self, j)]]

    def _height_at(self, crossing: int, term: int, tilts: Floats) -> float:
        height = self._heights(self._path.at(list(tilts)))[crossing, term]
        return float(height) - (self._null or 0.0)

    def _placed(self, tilts: Floats | None) -> list[float]:
        """The tilts, and then their odds ratios."""
        if tilts is None:
            return [np.nan] * (2 * len(self._axes))
        pairs = zip(self._axes, tilts, strict=True)
        return [*tilts, *(float(a.scaled(t)) if a.in_odds else np.nan for a, t in pairs)]


def null_of(target: Target, null: float | None) -> float | None:
    """The value that decides a conclusion: the user's, or zero if the target tests against it."""
    if null is None:
        return 0.0 if target.tests_zero else None
    if not (isinstance(null, Real) and np.isfinite(null)):
        raise InputError(f"null={null!r} must be a number, on the scale of params.")
    return float(null)


def _axes(fit: "Fit", variable: str | Sequence[str]) -> list[Axis]:
    call = fit._call
    if call.chosen_method == "cc":
        raise InputError(
            "A complete-case fit has no missingness model to tilt. Fit with method=None first."
        )
    if fit._is_ordinary:
        raise InputError("The analysis variables have no missing values, so no tilt matters.")
    if not hasattr(call.assume, "tilt"):
        raise InputError(
            f"The assumption {call.assume._name!r} has no tilt. Use assume='mar', 'ccmv' or "
            "'no-self-censoring', or set it beside them with compare()."
        )
    names = list(variable) if isinstance(variable, list | tuple) else [variable]
    if len(names) not in EACH_SIDE:
        raise InputError(
            f"sensitivity() takes one variable or two, and got {len(names)}. Hold any others at "
            "fixed values with the assumption's tilt=."
        )
    in_odds = getattr(call.assume, "errors", "gumbel") == "gumbel"
    axes = [axis_for(fit._analysis.sample, name, in_odds) for name in names]
    first, last = axes[0], axes[-1]
    distinct_levels = first.level != last.level and None not in (first.level, last.level)
    if len(axes) == 2 and first.variable == last.variable and not distinct_levels:
        raise InputError(f"Both tilts are of {first.variable!r}. Name two variables or two levels.")
    return axes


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
            raise InputError(
                f"values= must be finite numbers, the log odds for each unit of {axis.variable}, "
                f"such as [-0.5, 0, 0.5]{'; a list for each variable' if axes[1:] else ''}."
            )
        grids.append(np.unique(grid))
    if (count := float(np.prod([len(grid) for grid in grids]))) > MAX_POINTS:
        raise InputError(
            f"values= asks for {plural(count, 'fit')}, and the limit is {MAX_POINTS:,}. Use a "
            "coarser grid: tipping points are found between its points."
        )
    return grids
