"""Quantiles: U = q - 1(y <= theta), whose slope is the density, estimated from nearby quantiles."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_COEFFICIENTS
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError, InputError
from nonresponse.findings import warn
from nonresponse.formula.columns import concatenate
from nonresponse.formula.encode import encode_outcomes
from nonresponse.formula.terms import Terms
from nonresponse.prose import listing
from nonresponse.targets.means.request import GroupedRequest, grouped
from nonresponse.targets.protocols import HasObservedPart, NonAdditive, Separable
from nonresponse.targets.request import Parsed, numbers

LEAST_BEYOND = 10
"""Complete rows on each side of a quantile, for its interval to be trusted."""


@dataclass(frozen=True)
class QuantileRequest(GroupedRequest):
    q: float | Sequence[float]

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        if not ((self._levels > 0) & (self._levels < 1)).all():
            raise InputError(f"q={self.q!r} must lie between 0 and 1; the median is q=0.5.")
        return super().parse(frame, scope, exclude)

    def build(self, terms: Terms, by: Terms | None, sample: Sample) -> "Quantiles":
        return Quantiles(self.text, terms, by, self._levels, sample)

    @property
    def _levels(self) -> Floats:
        return np.array(list(dict.fromkeys(numbers("q", self.q).tolist())))


class Quantiles(NonAdditive, Separable, HasObservedPart):
    """`columns` holds the outcomes, and then the indicators of any groups.

    A series is one outcome in one group. In theta, the levels vary fastest, and then the groups.
    """

    tests_zero = False

    def __init__(
        self, text: str, terms: Terms, by: Terms | None, levels: Floats, sample: Sample
    ) -> None:
        outcomes = encode_outcomes(sample, terms)
        for name in outcomes.levels:
            raise InputError(f"{name} has levels, so it has no quantiles. Use proportions().")
        self._groups, series = grouped(sample, outcomes.columns.names, by, "quantiles")
        self._y, self._series, self._levels = outcomes.columns, series, levels
        self.columns = self._y if by is None else concatenate(self._y, self._groups)
        self.outcomes = range(len(self._y))
        self.names = tuple(f"{name} @ {q:.12g}" for name in series for q in levels)
        self.size = len(self.names)
        if self.size > MAX_COEFFICIENTS:
            raise InputError(
                f"This asks for {self.size:,} quantiles, and the limit is {MAX_COEFFICIENTS:,}."
            )
        self.title = f"Quantile{'s' if self.size > 1 else ''} of {text}"
        self._counts = (
            np.ones(len(sample)) if sample.design.counts is None else sample.design.counts
        )
        self._use(sample.complete)
        self._review(sample.frequency[sample.complete])

    def _use(self, rows: slice) -> None:
        """Each series gets its rows, in order of their values."""
        orders = np.argsort(self._y.values[:, rows], axis=1, kind="stable")
        self._orders = [order[g[order] == 1] for order in orders for g in self._groups.values]

    def observed_part(self, missing: frozenset[str]) -> "tuple[Ints, Quantiles] | None":
        observed = np.array([needs.isdisjoint(missing) for needs in self._y.needs])
        if not observed.any() or self._groups.needs[0] & missing:
            return None
        series, part = np.repeat(observed, len(self._groups)), copy.copy(self)
        positions = np.flatnonzero(np.repeat(series, len(self._levels)))
        part.columns = part._y = self._y.select(np.flatnonzero(observed))
        part.names, part.size = tuple(self.names[j] for j in positions), len(positions)
        part._series = tuple(np.compress(series, self._series))
        part._use(slice(None))
        return positions, part

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        return np.concatenate([curve.at(self._levels) for curve in self._curves(weight)])

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Rows at the quantile itself count in part, so that the weighted sum of U is zero."""
        totals, levels = self.group_totals(weight), np.tile(self._levels, len(self._series))
        y = np.repeat(self._y.values[:, : len(weight)], self.size // len(self._y), axis=0)
        members = self._members(len(weight))
        below, tied = (y < theta[:, None]) & members, (y == theta[:, None]) & members
        part = (levels * totals - below @ weight) / np.maximum(tied @ weight, 1e-300)
        u = levels[:, None] * members - below - tied * np.clip(part, 0, 1)[:, None]
        return u, np.diag(totals * self._densities(weight))

    def step(self, theta: Floats, move: Floats, weight: Floats) -> Floats:
        """Along the weighted distribution itself, so that the result is still one of the values."""
        levels = self._levels + (move * self._densities(weight)).reshape(len(self._series), -1)
        rank = np.argsort(np.argsort(self._levels))
        pairs = zip(self._curves(weight), np.sort(levels, axis=1)[:, rank], strict=True)
        return np.concatenate([curve.at(q) for curve, q in pairs])

    def leverage(self, theta: Floats, weight: Floats) -> Floats:
        groups = self._groups.values[:, : len(weight)]
        return np.asarray(1 / (groups @ weight) @ groups)

    def group_totals(self, weight: Floats) -> Floats:
        totals = self._groups.values[:, : len(weight)] @ weight
        return np.tile(totals.repeat(len(self._levels)), len(self._y))

    def members(self) -> Bools | None:
        return self._members(None)

    def _members(self, stop: int | None) -> Bools:
        groups = self._groups.values[:, :stop] == 1
        return np.tile(groups.repeat(len(self._levels), axis=0), (len(self._y), 1))

    def _curves(self, weight: Floats) -> list["_Curve"]:
        curves = []
        for k, (name, order) in enumerate(zip(self._series, self._orders, strict=True)):
            if not len(kept := order[weight[order] > 0]):
                raise EstimationError(
                    f"No complete row informs {name}. Merge that group with another, or leave it "
                    "out with subset=."
                )
            y = self._y.values[k // len(self._groups)]
            curves.append(_Curve(y[kept], weight[kept]))
        return curves

    def _widths(self, weight: Floats) -> Floats:
        """Hall and Sheather's bandwidth, for the effective number of rows."""
        squares = self.group_totals(weight**2 / self._counts[: len(weight)])
        z = special.ndtri(np.tile(self._levels, len(self._series)))
        shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1)
        return np.asarray(np.cbrt(1.96**2 * shape * squares / self.group_totals(weight) ** 2))

    def _densities(self, weight: Floats) -> Floats:
        curves, widths = self._curves(weight), self._widths(weight).reshape(len(self._series), -1)
        return np.array(
            [
                curve.density(name, q, width)
                for name, curve, own in zip(self._series, curves, widths, strict=True)
                for q, width in zip(self._levels, own, strict=True)
            ]
        )

    def _review(self, frequency: Floats) -> None:
        theta, copies = self.solve(frequency), self._counts[: len(frequency)]
        y = np.repeat(self._y.values[:, : len(copies)], self.size // len(self._y), axis=0)
        rows, ties = (
            self.group_totals(copies),
            (self._members(len(copies)) & (y == theta[:, None])) @ copies,
        )
        if (tied := ties > np.maximum(self._widths(frequency) * rows, 2)).any():
            warn(
                f"Many rows are tied at {listing(list(np.compress(tied, self.names)))}. A quantile "
                "of coarse values jumps from one to the next, so its standard error is only a "
                "rough guide. Estimate the proportion up to a value instead, as in "
                'mean("I(y <= 3)").'
            )
        levels = self._levels
        if (thin := np.minimum(levels, 1 - levels) * rows.min() < LEAST_BEYOND).any():
            group = " in some group" * (len(self._groups) > 1)
            warn(
                f"Fewer than {LEAST_BEYOND} complete rows lie beyond q = "
                f"{listing([f'{q:g}' for q in levels[thin]])}{group}, so the interval may be too "
                "narrow. Use a less extreme quantile."
            )


class _Curve:
    """A weighted quantile function. With equal weights it is type 2 of R's quantile()."""

    def __init__(self, ordered: Floats, weight: Floats) -> None:
        self._ordered, self._proportions = ordered, np.cumsum(weight) / weight.sum()

    def at(self, levels: Floats) -> Floats:
        places = np.searchsorted(self._proportions, [levels - 1e-11, levels + 1e-11])
        return np.asarray(self._ordered.take(places, mode="clip").mean(axis=0))

    def density(self, name: str, level: float, width: float) -> float:
        """The window widens until it holds more than one value."""
        while width < 2:
            window = np.clip([level - width, level + width], 0, 1)
            if (spread := np.ptp(self.at(window))) > 0:
                return float(np.ptp(window) / spread)
            width *= 1.5
        raise EstimationError(
            f"{name} has one value on all complete rows, so its quantiles have no standard error."
        )
