"""The user's own estimating function, checked before it is trusted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nonresponse.arrays import Floats
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_VALUES
from nonresponse.data.sample import Sample
from nonresponse.data.values import is_boolean
from nonresponse.errors import EstimationError, InputError
from nonresponse.formula.encode import encode
from nonresponse.formula.expression import Expression
from nonresponse.formula.terms import Terms
from nonresponse.numerics.differences import row_derivatives
from nonresponse.numerics.linear import whitener
from nonresponse.numerics.newton import find_root
from nonresponse.prose import listing, plural
from nonresponse.targets.base import Target
from nonresponse.targets.request import Parsed, Request, numbers

Function = Callable[[Any, pd.DataFrame], Any]
Start = float | Sequence[float] | Mapping[str, float]

MISMATCH = 1e-3
"""Between two derivatives of the summed function, relative to the scale of the entry."""


@dataclass(frozen=True)
class SolveRequest(Request):
    function: Function
    variables: str | Sequence[str]
    start: Start
    derivative: Function | None

    @property
    def text(self) -> str:
        name = getattr(self.function, "__name__", "<")
        return "the estimating function" if name.startswith("<") else f"{name}()"

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        if not callable(self.function) or not (
            self.derivative is None or callable(self.derivative)
        ):
            raise InputError("solve() takes a function(theta, data), and so does derivative=.")
        several = isinstance(self.variables, list | tuple | pd.Index | np.ndarray)
        names = [str(name) for name in (self.variables if several else [self.variables])]
        if not names:
            raise InputError("variables= must name every column that the function reads.")
        for name in names:
            frame.require(name, "variables=")
        terms = Terms.of(map(Expression.column, dict.fromkeys(names)))
        return Parsed([terms], partial(Custom, self, terms))


class Custom(Target):
    """The function is given the complete rows alone. `columns` serve only as terms of a basis."""

    def __init__(self, request: SolveRequest, terms: Terms, sample: Sample) -> None:
        self._request, self.title = request, f"Root of {request.text}"
        self._is_named = isinstance(request.start, Mapping | pd.Series)
        given: Any = dict(request.start) if self._is_named else request.start  # type: ignore[arg-type]
        self._start = numbers("start", list(given.values()) if self._is_named else given)
        self.size = len(self._start)
        self.names = tuple(
            map(str, given) if self._is_named else (f"theta[{j}]" for j in range(self.size))
        )
        self._labels = pd.Index(self.names)
        if sample.n_complete * self.size**2 > MAX_VALUES / 4:
            raise InputError(
                f"{self.size} parameters on {sample.n_complete:,} rows are past the limit of "
                "memory for solve(). Use fewer parameters, or collapse equal rows with counts=."
            )
        self.columns, self._data = encode(sample, terms), _complete_rows(sample, terms.variables)
        self._latest: tuple[Floats, Floats, Floats] | None = None
        self._is_solved = False
        self._check(sample.frequency[sample.complete])

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_latest": None}

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        def totals(theta: Floats) -> tuple[Floats, Floats]:
            u, information = self.equations(theta, weight)
            return u @ weight, information

        point = self._start if start is None else start
        with np.errstate(all="ignore"):
            # The scale at the user's own start is no guide to that at the root.
            for _ in range(1 if self._is_solved else 2):
                scale = np.sqrt(self._values(point) ** 2 @ np.abs(weight))
                outcome = find_root(totals, point, np.where(scale > 0, scale, 1.0))
                point = outcome.point
        if not outcome.converged or not self._is_root(point, outcome.last_step, weight):
            raise EstimationError(
                f"No root of {self._request.text} was found from start=. Try a nearer start, and "
                "check that the function is smooth in theta and that its equations fix every "
                "parameter."
            )
        return point

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        if (latest := self._latest) is None or not np.array_equal(theta, latest[0]):
            latest = self._latest = theta.copy(), self._values(theta), self._slopes(theta)
        return latest[1].copy(), -latest[2] @ weight

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        """The size of the row's part of the information, along its own U."""
        u, information = self.equations(theta, weight)
        assert self._latest is not None
        own = -np.einsum("epi,pi->ei", self._latest[2], np.linalg.solve(information, u))
        white = whitener((u * weight) @ u.T)
        u, own = white @ u, white @ own
        return np.asarray(((u * own).sum(axis=0) / (np.square(u).sum(axis=0) + 1e-300)).clip(0))

    def _is_root(self, theta: Floats, last_step: Floats, weight: Floats) -> bool:
        """The last step is tiny beside the standard errors, unless theta is running off."""
        u, information = self.equations(theta, weight)
        try:
            std_errors = np.sqrt(np.linalg.solve(information, u) ** 2 @ np.abs(weight))
        except np.linalg.LinAlgError:
            return False
        return bool((np.abs(last_step) <= 1e-3 * std_errors + 1e-9 * np.abs(theta)).all())

    def _call(self, function: Function, name: str, theta: Floats, data: pd.DataFrame) -> Floats:
        argument = pd.Series(theta, self._labels, copy=True) if self._is_named else theta.copy()
        try:
            with np.errstate(all="ignore"):
                return np.asarray(function(argument, data.copy()), dtype=float)
        except Exception as error:
            raise InputError(
                f"{name} failed with {type(error).__name__}: {error}. It is called with theta and "
                f"a frame of complete rows that has only {listing(list(data.columns), 12)}, and "
                "must return numbers."
            ) from error

    def _values(self, theta: Floats, data: pd.DataFrame | None = None) -> Floats:
        data = self._data if data is None else data
        found = self._call(self._request.function, "The function", theta, data)
        _check_shape("The function", found, (len(data), self.size), "rows, parameters")
        return np.ascontiguousarray(found.reshape(len(data), self.size).T)

    def _slopes(self, theta: Floats) -> Floats:
        """Of shape (equations, parameters, rows)."""
        if (derivative := self._request.derivative) is None:
            return row_derivatives(self._values, theta)
        found = self._call(derivative, "derivative=", theta, self._data)
        shape = len(self._data), self.size, self.size
        _check_shape("derivative=", found, shape, "rows, equations, parameters")
        return np.ascontiguousarray(found.reshape(shape).transpose(1, 2, 0))

    def _check(self, frequency: Floats) -> None:
        """Each of these faults would give wrong standard errors without any other sign."""
        if wrong := np.count_nonzero(~np.isfinite(self._values(self._start)).all(axis=0)):
            raise InputError(
                f"At start=, the function is not finite on {plural(wrong, 'complete row')}. Choose "
                "another start."
            )
        if self._request.derivative is not None:
            self._check_derivative(self._start, frequency)
        self._start, self._is_solved = self.solve(frequency), True
        self._check_derivative(self._start, frequency)
        whole, some = self._values(self._start), np.arange(len(frequency))[::-2]
        change = self._values(self._start, self._data.iloc[some].reset_index(drop=True))
        if (np.abs(change - whole[:, some]) > 1e-7 * whole.std(axis=1)[:, None] + 1e-12).any():
            raise InputError(
                "The function's value for a row depends on the other rows, as it would with "
                "data.mean(), so it cannot be weighted. Make each such summary a parameter, with "
                "an equation of its own."
            )

    def _check_derivative(self, theta: Floats, frequency: Floats) -> None:
        used, other = self._slopes(theta), row_derivatives(self._values, theta, 1 / 7)
        with np.errstate(all="ignore"):
            scale = np.abs(other) @ frequency + np.abs(used) @ frequency
            spread = self._values(theta).std(axis=1)[:, None]
            floor = 1e-3 * spread * np.nanmax(scale / spread, axis=0, initial=0)
            wrong = np.abs((used - other) @ frequency) > MISMATCH * (scale + floor)
        if not wrong.any():
            return
        k, j = np.argwhere(wrong)[0]
        if self._request.derivative is None:
            raise InputError(
                f"The function is not smooth in {self.names[j]}, so it has no standard errors. "
                "Smooth it, or use quantile()."
            )
        raise InputError(
            f"derivative= disagrees with the function: for equation {k} by {self.names[j]} it "
            f"averages {np.average(used[k, j], weights=frequency):.4g}, against "
            f"{np.average(other[k, j], weights=frequency):.4g}. Correct it, or leave it out."
        )


def _check_shape(name: str, found: Floats, shape: tuple[int, ...], axes: str) -> None:
    if found.shape != shape and not (shape[1] == 1 and found.shape in (shape[:1], shape[:2])):
        hint = " Transpose it." if found.shape == shape[::-1] else ""
        raise InputError(
            f"{name} returned shape {found.shape}, and must return {shape}: ({axes}), with one "
            f"equation for each value of start=.{hint}"
        )


def _complete_rows(sample: Sample, names: Sequence[str]) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for name in names:
        variable = sample.variables[name]
        values, levels = variable.values[sample.complete], variable.levels
        if levels is None:
            columns[name] = values
        elif is_boolean(levels):
            columns[name] = np.array(levels, dtype=bool)[values.astype(np.intp)]
        else:
            columns[name] = pd.Categorical.from_codes(values.astype(np.intp), pd.Index(levels))
    return pd.DataFrame(columns)
