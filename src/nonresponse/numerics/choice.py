"""The probability that each of several utilities is the largest, given independent errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from nonresponse._kernels.choice import choice_odds
from nonresponse.arrays import Floats

CELLS = 8192
REACH = 4.0
SPAN = 7.5
"""Nodes are the errors' quantiles at evenly spaced normal scores, up to this far from zero."""


@dataclass(frozen=True)
class ChoiceRule:
    """A table of the errors' distribution, centred and divided by `scale`, and quadrature nodes."""

    scale: float
    table: Floats
    nodes: Floats
    widths: Floats

    @classmethod
    def of(cls, distribution: Any, points: int) -> "ChoiceRule":
        """`distribution` has SciPy's cdf, pdf, ppf and isf, and the whole line as its support."""
        low, median, high = distribution.ppf([0.25, 0.5, 0.75])
        scale = float(high - low) / 1.349
        t = np.linspace(-1, 1, CELLS + 1)[1:-1]
        x = median + scale * REACH * t / np.sqrt(1 - t * t)
        z, spacing = np.linspace(-SPAN, SPAN, points, retstep=True)
        with np.errstate(all="ignore"):
            below = distribution.cdf(x)
            ratio = np.where(below > 1e-250, scale * distribution.pdf(x) / below, 0.0)
            nodes = np.where(
                z < 0, distribution.ppf(special.ndtr(z)), distribution.isf(special.ndtr(-z))
            )
            mass = spacing * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
            widths = mass / (scale * distribution.pdf(nodes))
        usable = np.isfinite(nodes) & np.isfinite(widths)
        table = np.vstack([[0.0, 0.0], np.nan_to_num(np.column_stack([below, ratio])), [1.0, 0.0]])
        return cls(scale, table, (nodes[usable] - median) / scale, widths[usable])

    def odds(self, utility: Floats) -> tuple[Floats, Floats, Floats]:
        """As the kernel `choice_odds`, for utilities in the errors' own units."""
        odds, slopes, totals = choice_odds(
            utility / self.scale, self.table, REACH, self.nodes, self.widths
        )
        slopes /= self.scale
        return odds, slopes, totals

    def probabilities(self, utility: Floats) -> tuple[Floats, Floats]:
        """Of every alternative, and their logarithms' derivatives, of shape (r, s, rows).

        Where the first has no probability, far in a tail, the derivatives are given as zero.
        """
        odds, slopes, _ = self.odds(utility)
        odds = np.vstack([np.ones(odds.shape[1]), np.nan_to_num(odds).clip(1e-100, 1e100)])
        total = odds.sum(axis=0)
        slopes[:, :, ~(total < 1e100) | ~np.isfinite(slopes.sum(axis=(0, 1)))] = 0
        logarithms = np.concatenate([np.zeros_like(slopes[:1]), slopes / odds[1:, None]])
        return odds / total, logarithms - slopes.sum(axis=0) / total
