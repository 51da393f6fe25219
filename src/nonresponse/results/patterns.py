"""Which values are missing, and in which combinations."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.sample import Sample
from nonresponse.data.survey import read_design
from nonresponse.errors import InputError
from nonresponse.prose import listing, plural
from nonresponse.results.display.blocks import Block, Paragraph, Table, shortened
from nonresponse.results.display.summary import Summarised, Summary
from nonresponse.results.display.writers import WIDTH, as_text
from nonresponse.results.plots.canvas import Drawn, Where
from nonresponse.results.plots.gaps import draw_grid

_MOST_PATTERNS = 50
_LONGEST_NAME = 60

_Row = Sequence[str]


def patterns(
    data: object, variables: str | Iterable[Hashable] | None = None, *, counts: str | None = None
) -> "Patterns":
    """Count the gaps in each variable, and the rows with each pattern of gaps.

    Parameters
    ----------
    data
        A pandas or Polars frame.
    variables
        A list of columns, or their names joined by "+". By default, all but `counts`.
    counts
        A column that says how many people each row stands for.
    """
    frame = Frame(data)
    design, _ = read_design(frame, {"counts": counts})
    names = _names(frame, variables, design.names.get("counts"))
    if not names or not len(frame):
        raise InputError(f"There are no {'rows' if names else 'variables'} to find patterns in.")
    gaps = np.array([frame.is_missing(name) for name in names])
    pattern, first = _distinct(gaps)
    rows = np.bincount(pattern, design.counts).astype(float)
    return Patterns(names, gaps[:, first[rows > 0]].T, rows[rows > 0])


def _names(
    frame: Frame, variables: str | Iterable[Hashable] | None, counts: str | None
) -> list[str]:
    if variables is None:
        return [name for name in frame.names if name != counts]
    if isinstance(variables, str) and variables not in frame:
        variables = [name.strip() for name in variables.split("+")]
    elif isinstance(variables, str) or not isinstance(variables, Iterable):
        variables = [variables]
    return list(dict.fromkeys(map(str, variables)))


def _distinct(gaps: Bools) -> tuple[Ints, Ints]:
    """Each row's pattern, and a row that has each pattern."""
    pattern = np.zeros(gaps.shape[1], dtype=np.intp)
    incomplete = gaps[gaps.any(axis=1)]
    for start in range(0, len(incomplete), 24):  # renumbered before the bits can overflow
        for column in incomplete[start : start + 24]:
            pattern = 2 * pattern + column
        pattern = pd.factorize(pattern)[0]
    example = np.empty(pattern.max() + 1, dtype=np.intp)
    example[pattern] = np.arange(len(pattern))
    return pattern, example


def patterns_of(sample: Sample) -> "Patterns":
    """Those of an analysis's own variables and rows."""
    names = list(sample.variables)
    lacking = [frozenset[str](), *(pattern.missing for pattern in sample.patterns)]
    rows = [sample.count(sample.complete), *(pattern.count for pattern in sample.patterns)]
    hidden = np.array([[name in missing for name in names] for missing in lacking])
    return Patterns(names, hidden, np.array(rows))


class Patterns(Summarised):
    """The patterns of gaps in a frame: the complete one first, and then the commonest."""

    def __init__(self, names: Sequence[str], hidden: Bools, rows: Floats) -> None:
        order = np.lexsort((hidden.sum(axis=1), -rows, hidden.any(axis=1)))
        self._names = list(names)
        self._hidden = hidden[order]
        self._rows = rows[order].astype(np.int64)
        self._total = int(self._rows.sum())
        self._gaps = self._rows @ self._hidden
        self._incomplete = [j for j in np.argsort(-self._gaps, kind="stable") if self._gaps[j]]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each pattern: True under each variable that it lacks, its `rows` and `share`.

        If a variable has one of those two names, the total's name gains an underscore.
        """
        table = pd.DataFrame(self._hidden, columns=self._names, copy=True)
        for name, values in (("rows", self._rows), ("share", self._rows / self._total)):
            while name in table:
                name += "_"
            table[name] = values
        return table

    @property
    def variables(self) -> pd.DataFrame:
        """A row for each variable: the number `missing`, and its `share`."""
        counts = {"missing": self._gaps, "share": self._gaps / self._total}
        return pd.DataFrame(counts, index=pd.Index(self._names, name="variable"))

    @property
    def monotone(self) -> bool:
        """Whether the patterns nest, as they do when people only drop out."""
        hidden = self._hidden[:, self._incomplete]
        return bool((hidden[:, :-1] >= hidden[:, 1:]).all())

    def summary(self) -> Summary:
        """The gaps in each variable, and the commonest patterns."""
        headline = Paragraph("", self._headline())
        if not self._incomplete:
            return Summary([headline])
        labels = [_label(self._names[j]) for j in self._incomplete]
        variables = _table(self._variable_rows(labels), labels=1)
        grid, legend = _table(self._pattern_rows(labels)), "x marks a gap."
        if not _fits(grid):
            numbers = [str(k + 1) for k in range(len(labels))]
            variables = Table([["", *numbers], *variables.columns], labels=2)
            grid = _table(self._pattern_rows(numbers))
            legend = "x marks a gap, under the variable's number."
        if not _fits(grid):
            grid, legend = _table(self._listed_rows(), labels=1), ""
        whole, rest = self._whole(), f"{legend} {self._rest()}".strip()
        blocks: list[Block] = [headline, variables, Paragraph("", whole), grid, Paragraph("", rest)]
        return Summary([block for block in blocks if block != Paragraph("", "")])

    def plot(self, *, ax: Where = None) -> Drawn:
        """Draw the commonest patterns with their counts, and return the matplotlib Axes."""
        shown = self._incomplete or list(np.arange(len(self._names)))
        rows = [f"{n:,} ({self._share(n)})" for n in self._rows[:_MOST_PATTERNS]]
        title = (
            f"Dark cells are gaps. {self._rest()}" if self._incomplete else "Nothing is missing."
        )
        names, hidden = [self._names[j] for j in shown], self._hidden[:_MOST_PATTERNS, shown]
        return draw_grid(names, self._gaps[shown], hidden, rows, title, ax)

    def _headline(self) -> str:
        size = f"{plural(self._total, 'row')} and {plural(len(self._names), 'variable')}"
        if not self._incomplete:
            return f"{size}, with nothing missing."
        complete = 0 if self._hidden[0].any() else self._rows[0]
        shape = "monotone" if self.monotone else "not monotone"
        text = (
            f"{size}; {complete:,} complete ({self._share(complete)}); "
            f"{plural(len(self._rows), 'pattern')}, {shape}."
        )
        never = [_label(self._names[j]) for j in self._incomplete if self._gaps[j] == self._total]
        return f"{text} Wholly missing: {listing(never)}." if never else text

    def _whole(self) -> str:
        whole = [_label(self._names[j]) for j in np.flatnonzero(self._gaps == 0)]
        return f"No gaps in {listing(whole, 12)}." if whole else ""

    def _rest(self) -> str:
        rest = self._rows[_MOST_PATTERNS:]
        if not len(rest):
            return ""
        return f"Not shown: {plural(len(rest), 'more pattern')}, with {plural(rest.sum(), 'row')}."

    def _share(self, count: int) -> str:
        """Never rounded to none or all unless it is."""
        share = count / self._total
        return "<0.1%" if 0 < share < 0.001 else ">99.9%" if 0.999 < share < 1 else f"{share:.1%}"

    def _counted(self, count: int) -> list[str]:
        return [f"{count:,}", self._share(count)]

    def _shown(self) -> Iterable[tuple[int, Bools]]:
        hidden = self._hidden[:_MOST_PATTERNS, self._incomplete]
        return zip(self._rows[:_MOST_PATTERNS], hidden, strict=True)

    def _variable_rows(self, labels: Sequence[str]) -> list[_Row]:
        counts = zip(labels, self._gaps[self._incomplete], strict=True)
        return [["Variable", "Missing", "Share"], *([s, *self._counted(n)] for s, n in counts)]

    def _pattern_rows(self, labels: Sequence[str]) -> list[_Row]:
        body = ([*self._counted(n), *np.where(hidden, "x", ".")] for n, hidden in self._shown())
        return [["Rows", "Share", *labels], *body]

    def _listed_rows(self) -> list[_Row]:
        """For more variables than a line has room for."""
        body = (
            [listing([str(k + 1) for k in np.flatnonzero(hidden)], 12) or "none", *self._counted(n)]
            for n, hidden in self._shown()
        )
        return [["Variables missing, by number", "Rows", "Share"], *body]


def _label(name: str) -> str:
    return shortened(name, _LONGEST_NAME)


def _table(rows: Sequence[_Row], labels: int = 0) -> Table:
    return Table(list(zip(*rows, strict=True)), labels=labels)


def _fits(table: Table) -> bool:
    return len(as_text([table]).splitlines()[1]) <= WIDTH
