"""The report's first screen: what was estimated, how much is missing, and what survives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonresponse.postestimation.comparison import Compared
from nonresponse.postestimation.sensitivity.curves import Curves
from nonresponse.prose import listing, plural
from nonresponse.reporting.display.blocks import Block, Paragraph, Table
from nonresponse.reporting.display.numbers import number
from nonresponse.reporting.summary import missing_counts, reference_levels, unit_name
from nonresponse.result import Result

MOST_TERMS = 8
SURVIVES = "Does the conclusion survive?"


def opening(result: Result, shows_coefficients: bool) -> list[Block]:
    sample, call = result.sample, result.call
    total, complete = sample.count(), sample.count(sample.complete)
    done = f"{result.target.title}. Method: {result.description.name}."
    if not result.is_ordinary:
        done += f" Assumption: {call.assumption.title}."
    if shows_coefficients and (levels := reference_levels(result)):
        done += f" Reference levels: {levels}"
    missing = f"Nothing: all {plural(total, unit_name(sample))} are complete."
    if sample.patterns:
        missing = (
            f"{total - complete:,.0f} of {plural(total, unit_name(sample))} "
            f"({1 - complete / total:.0%}) are incomplete. Values missing: "
            f"{listing(missing_counts(sample))}."
        )
    return [Paragraph("What was estimated?", done), Paragraph("How much is missing?", missing)]


@dataclass(frozen=True)
class Overview:
    """Each term's estimate under everything that was tried. `null` is on the scale of `params`."""

    estimates: pd.DataFrame
    """The fit's own rows from `tidy`, by term."""
    comparison: Compared | None
    curves: Sequence[Curves]
    null: float | None
    exponentiate: bool
    alpha: float

    def verdict(self) -> Paragraph:
        terms, count = list(self.estimates.index), len(self._others(self.estimates.index[0]))
        if not (count or self.curves):
            return Paragraph(SURVIVES, "No other assumption was tried.")
        tried = [f"{count} other {'analysis' if count == 1 else 'analyses'}"] * bool(count)
        tried += [self.searched()] * bool(self.curves)
        text = f"Tried: {'; '.join(tried)}."
        if self.null is None:
            return Paragraph(SURVIVES, f"The table shows how far the estimates move. {text}")
        fragile = [term for term in terms if self._differ(term) or self._tipping(term)]
        firm = [term for term in terms if term not in fragile]
        answers = [f"Yes for {listing(firm) if fragile else 'every term'}."] * bool(firm)
        answers += [f"Not always for {listing(fragile)}."] * bool(fragile)
        meaning = (
            f"The conclusion is whether the interval lies above, around or below {self._null}."
        )
        return Paragraph(SURVIVES, " ".join([*answers, text, meaning]))

    def searched(self) -> str:
        return "; ".join(
            f"{axis.measure} {low:.2g} to {high:.3g} for {axis.name}"
            for curve in self.curves
            for axis, ends in zip(curve.axes, curve.searched, strict=True)
            for low, high in [axis.scaled(ends)]
        )

    def table(self, terms: Sequence[str]) -> Table:
        rows = [dict(self._cells(term)) for term in terms]
        return Table([[name, *(row[name] for row in rows)] for name in rows[0]])

    @property
    def _null(self) -> str:
        return f"{self._scaled(self.null or 0.0):g}"

    def _scaled(self, value: float) -> float:
        return float(np.exp(value)) if self.exponentiate else value

    def _others(self, term: str) -> pd.DataFrame:
        if (compared := self.comparison) is None:
            return self.estimates[:0]
        rows = compared.rows(term, False, self.alpha)
        labels = [label for label, each in compared.results.items() if each is not compared.result]
        return rows[(rows["term"] == term) & rows["analysis"].isin(labels)]

    def _sides(self, rows: pd.DataFrame) -> pd.Series:
        is_above, is_below = rows["conf_low"] > self.null, rows["conf_high"] < self.null
        return is_above.map({True: "Above", False: "Around"}).mask(is_below, "Below")

    def _differ(self, term: str) -> list[str]:
        others, own = self._others(term), self._sides(self.estimates)[term]
        return list(others["analysis"][self._sides(others) != own]) if len(others) else []

    def _tipping(self, term: str) -> str:
        """Where a limit of the interval first meets the null, in SDs or levels."""
        found = []
        for curve in self.curves:
            for each in (each for each in curve.crossings(term) if each.kind != "estimate"):
                pairs = list(zip(curve.axes, each.place, strict=True))
                text = " with ".join(f"{axis.name}: {axis.describe(t)}" for axis, t in pairs)
                distance = sum(axis.distance(tilt) ** 2 for axis, tilt in pairs)
                found.append((distance, f"{text}, roughly" if each.tilts is None else text))
        return min(found)[1] if found else ""

    def _cells(self, term: str) -> Iterator[tuple[str, str]]:
        own, others = self.estimates.loc[term].to_dict(), self._others(term)
        guide = own["std_error"] * (np.exp(own["estimate"]) if self.exponentiate else 1)

        def span(*ends: float) -> str:
            return " to ".join(number(self._scaled(end), guide) for end in ends)

        yield "Term", term
        yield "Exp(estimate)" if self.exponentiate else "Estimate", span(own["estimate"])
        yield f"{100 - 100 * self.alpha:g}% interval", span(own["conf_low"], own["conf_high"])
        if self.comparison is not None:
            values = [own["estimate"], *others["estimate"]]
            yield "Across analyses", span(min(values), max(values))
        if self.curves:
            along = np.concatenate([curve.estimates_searched(term) for curve in self.curves])
            kinds = " and ".join(dict.fromkeys(f"{curve.kind}s" for curve in self.curves))
            yield f"Across {kinds}", span(np.nanmin(along), np.nanmax(along))
        if self.null is not None and (self.comparison is not None or self.curves):
            changes = [f"under {listing(differ, 3)}"] if (differ := self._differ(term)) else []
            changes += [f"at {tipping}"] if (tipping := self._tipping(term)) else []
            side = f"{self._sides(self.estimates)[term]} {self._null}"
            ending = f"; changes {', and '.join(changes)}" if changes else " throughout"
            yield "Conclusion", side + ending
