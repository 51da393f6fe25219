"""The patterns of missing values as tables."""

from collections.abc import Iterable, Sequence

import numpy as np

from nonresponse.arrays import Bools
from nonresponse.postestimation.patterns import PatternCounts
from nonresponse.prose import listing, plural
from nonresponse.reporting.display.blocks import Block, Paragraph, Table, shortened
from nonresponse.reporting.display.writers import WIDTH, as_text

MOST_PATTERNS = 50
_LONGEST_NAME = 60

_Row = Sequence[str]


def summarise_patterns(found: PatternCounts) -> list[Block]:
    """The missing values in each variable, and the commonest patterns."""
    headline = Paragraph("", _headline(found))
    if not found.incomplete:
        return [headline]
    labels = [_label(found.names[j]) for j in found.incomplete]
    variables = _table(_variable_rows(found, labels), labels=1)
    grid, legend = _table(_pattern_rows(found, labels)), "x marks a missing value."
    if not _fits(grid):
        numbers = [str(k + 1) for k in range(len(labels))]
        variables = Table([["", *numbers], *variables.columns], labels=2)
        grid = _table(_pattern_rows(found, numbers))
        legend = "x marks a missing value, under the variable's number."
    if not _fits(grid):
        grid, legend = _table(_listed_rows(found), labels=1), ""
    whole, rest = _whole(found), f"{legend} {left_out(found)}".strip()
    blocks: list[Block] = [headline, variables, Paragraph("", whole), grid, Paragraph("", rest)]
    return [block for block in blocks if block != Paragraph("", "")]


def _headline(found: PatternCounts) -> str:
    size = f"{plural(found.total, found.unit)} and {plural(len(found.names), 'variable')}"
    if not found.incomplete:
        return f"{size}, with nothing missing."
    complete = 0 if found.missing[0].any() else found.rows[0]
    shape = "monotone" if found.monotone else "not monotone"
    text = (
        f"{size}; {complete:,} complete ({percentage(found, complete)}); "
        f"{plural(len(found.rows), 'pattern')}, {shape}."
    )
    never = [_label(found.names[j]) for j in found.incomplete if found.n_missing[j] == found.total]
    return f"{text} Wholly missing: {listing(never)}." if never else text


def _whole(found: PatternCounts) -> str:
    whole = [_label(found.names[j]) for j in np.flatnonzero(found.n_missing == 0)]
    return f"No missing values in {listing(whole, 12)}." if whole else ""


def units(found: PatternCounts) -> str:
    return f"{found.unit.capitalize()}s"


def left_out(found: PatternCounts) -> str:
    rest = found.rows[MOST_PATTERNS:]
    if not len(rest):
        return ""
    return f"Not shown: {plural(len(rest), 'more pattern')}, with {plural(rest.sum(), found.unit)}."


def percentage(found: PatternCounts, count: int) -> str:
    """Never rounded to none or all unless it is."""
    proportion = count / found.total
    if 0 < proportion < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < proportion < 1 else f"{proportion:.1%}"


def _counted(found: PatternCounts, count: int) -> list[str]:
    return [f"{count:,}", percentage(found, count)]


def _shown(found: PatternCounts) -> Iterable[tuple[int, Bools]]:
    missing = found.missing[:MOST_PATTERNS, found.incomplete]
    return zip(found.rows[:MOST_PATTERNS], missing, strict=True)


def _variable_rows(found: PatternCounts, labels: Sequence[str]) -> list[_Row]:
    counts = zip(labels, found.n_missing[found.incomplete], strict=True)
    return [["Variable", "Missing", "Percent"], *([s, *_counted(found, n)] for s, n in counts)]


def _pattern_rows(found: PatternCounts, labels: Sequence[str]) -> list[_Row]:
    body = ([*_counted(found, n), *np.where(missing, "x", ".")] for n, missing in _shown(found))
    return [[units(found), "Percent", *labels], *body]


def _listed_rows(found: PatternCounts) -> list[_Row]:
    """For more variables than a line has room for."""
    body = (
        [listing([str(k + 1) for k in np.flatnonzero(missing)], 12) or "none", *_counted(found, n)]
        for n, missing in _shown(found)
    )
    return [["Variables missing, by number", units(found), "Percent"], *body]


def _label(name: str) -> str:
    return shortened(name, _LONGEST_NAME)


def _table(rows: Sequence[_Row], labels: int = 0) -> Table:
    return Table(list(zip(*rows, strict=True)), labels=labels)


def _fits(table: Table) -> bool:
    return len(as_text([table]).splitlines()[1]) <= WIDTH
