"""Quantiles: U = q - 1(y <= theta), whose slope is the density, estimated from nearby quantiles."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from nonresponse.arrays import Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.limits import MAX_COEFFICIENTS
from nonresponse.data.sample import Sample
from nonresponse.errors import EstimationError, InputError
from nonresponse.findings import warn
from nonresponse.formula.encode import encode_outcomes
from nonresponse.formula.terms import Terms
from nonresponse.prose import listing
from nonresponse.targets.means.request import join_terms, parse_named
from nonresponse.targets.protocols import HasObservedPart, NonAdditive, Separable
from nonresponse.targets.request import Parsed, Request, numbers

LEAST_BEYOND = 10
"""Complete rows on each side of a quantile, for its interval to be trusted."""


@dataclass(frozen=True)
class QuantileRequest(Request):
    formula: str | Sequence[str]
    q: float | Sequence[float]

    @property
    def text(self) -> str:
        return join_terms(self.formula)

    def parse(self, frame: Frame, scope: Mapping[str, Any], exclude: Sequence[str]) -> Parsed:
        levels = np.array(list(dict.fromkeys(numbers("q", self.q).tolist())))
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"q={self.q!r} must lie between 0 and 1; the median is q=0.5.")
        terms = parse_named(self.formula, frame, scope, exclude, "formula")
        return Parsed([terms], partial(Quantiles, self.text, terms, levels))


class Quantiles(NonAdditive, Separable, HasObservedPart):
    """Of each of `columns`. In theta, the levels vary fastest."""

    tests_zero = False

    def __init__(self, text: str, terms: Terms, levels: Floats, sample: Sample) -> None:
        outcomes = encode_outcomes(sample, terms)
        for name in outcomes.levels:
            raise InputError(f"{name} has levels, so it has no quantiles. Use proportions().")
        self.columns, self._levels = outcomes.columns, levels
        self.names = tuple(f"{name} @ {q:.12g}" for name in self.columns.names for q in levels)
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
        self._copies = self._counts[rows]
        self._orders = np.argsort(self.columns.values[:, rows], axis=1, kind="stable")

    def observed_part(self, missing: frozenset[str]) -> "tuple[Ints, Quantiles] | None":
        observed = np.array([needs.isdisjoint(missing) for needs in self.columns.needs])
        if not observed.any():
            return None
        positions, part = np.flatnonzero(np.repeat(observed, len(self._levels))), copy.copy(self)
        part.columns, part.size = self.columns.select(np.flatnonzero(observed)), len(positions)
        part.names = tuple(self.names[j] for j in positions)
        part._use(slice(None))
        return positions, part

    def solve(self, weight: Floats, start: Floats | None = None) -> Floats:
        return np.concatenate([curve.at(self._levels) for curve in self._curves(weight)])

    def equations(self, theta: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Rows at the quantile itself count in part, so that the weighted sum of U is zero."""
        total, levels = weight.sum(), np.tile(self._levels, len(self.columns))
        y = np.repeat(self.columns.values[:, : len(weight)], len(self._levels), axis=0)
        below, tied = y < theta[:, None], y == theta[:, None]
        part = (levels * total - below @ weight) / np.maximum(tied @ weight, 1e-300)
        u = levels[:, None] - below - tied * np.clip(part, 0, 1)[:, None]
        return u, np.diag(total * self._densities(weight))

    def step(self, theta: Floats, move: Floats, weight: Floats) -> Floats:
        """Along the weighted distribution itself, so that the result is still one of the values."""
        levels = self._levels + (move * self._densities(weight)).reshape(len(self.columns), -1)
        rank = np.argsort(np.argsort(self._levels))
        pairs = zip(self._curves(weight), np.sort(levels, axis=1)[:, rank], strict=True)
        return np.concatenate([curve.at(q) for curve, q in pairs])

    def _curves(self, weight: Floats) -> list["_Curve"]:
        kept = (order[weight[order] > 0] for order in self._orders)
        pairs = zip(self.columns.values, kept, strict=True)
        return [_Curve(y[order], weight[order]) for y, order in pairs]

    def _widths(self, weight: Floats) -> Floats:
        """Hall and Sheather's bandwidth, for the effective number of rows."""
        rows, z = weight.sum() ** 2 / (weight**2 / self._copies).sum(), special.ndtri(self._levels)
        shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1)
        return np.asarray(np.cbrt(1.96**2 * shape / rows))

    def _densities(self, weight: Floats) -> Floats:
        widths = self._widths(weight)
        return np.array(
            [
                curve.density(name, q, width)
                for name, curve in zip(self.columns.names, self._curves(weight), strict=True)
                for q, width in zip(self._levels, widths, strict=True)
            ]
        )

    def _review(self, frequency: Floats) -> None:
        theta, levels = self.solve(frequency).reshape(len(self.columns), -1), self._levels
        tied = [
            self._copies @ (y[: len(frequency)] == value) > max(width * self._copies.sum(), 2)
            for y, values in zip(self.columns.values, theta, strict=True)
            for value, width in zip(values, self._widths(frequency), strict=True)
        ]
        if names := [name for name, many in zip(self.names, tied, strict=True) if many]:
            warn(
                f"Many rows are tied at {listing(names)}. A quantile of coarse values jumps from "
                "one to the next, so its standard error is only a rough guide. Estimate the "
                'proportion up to a value instead, as in mean("I(y <= 3)").'
            )
        if (thin := np.minimum(levels, 1 - levels) * self._copies.sum() < LEAST_BEYOND).any():
            warn(
                f"Fewer than {LEAST_BEYOND} complete rows lie beyond q = "
                f"{listing([f'{q:g}' for q in levels[thin]])}, so the interval may be too narrow. "
                "Use a less extreme quantile."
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
