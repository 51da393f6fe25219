"""Which values are missing, and in which combinations."""

import html
import textwrap
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from nonresponse.arrays import Bools, Floats, Ints
from nonresponse.data.frame import Frame
from nonresponse.data.survey import read_design
from nonresponse.errors import InputError
from nonresponse.prose import listing, plural

_WIDTH = 100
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
    gaps = np.array([frame.gaps(name) for name in names])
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


class Patterns:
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

    def __repr__(self) -> str:
        blocks = [textwrap.wrap(self._headline(), _WIDTH)]
        if self._incomplete:
            labels = [_label(self._names[j]) for j in self._incomplete]
            numbers = [str(k + 1) for k in range(len(labels))]
            grid, legend = _align(self._pattern_rows(labels), left=()), "x marks a gap."
            numbered = len(grid[0]) > _WIDTH
            if numbered:
                grid = _align(self._pattern_rows(numbers), left=(), gap=" ")
                legend = "x marks a gap, under the variable's number."
            if len(grid[0]) > _WIDTH:
                grid, legend = _align(self._listed_rows(), left=(2,)), ""
            variables = self._variable_rows(labels)
            if numbered:
                variables = [[k, *row] for k, row in zip(["", *numbers], variables, strict=True)]
            blocks += [
                _align(variables, left=(int(numbered),)) + textwrap.wrap(self._whole(), _WIDTH),
                grid + textwrap.wrap(f"{legend} {self._rest()}".strip(), _WIDTH),
            ]
        return "\n\n".join("\n".join(block) for block in blocks)

    def _repr_html_(self) -> str:
        parts = [_paragraph(self._headline())]
        if self._incomplete:
            names = [self._names[j] for j in self._incomplete]
            parts += [
                _html_table(self._variable_rows(names)),
                _paragraph(self._whole()),
                _html_table(self._pattern_rows(names)),
                _paragraph(f"x marks a gap. {self._rest()}".strip()),
            ]
        return "\n".join(parts)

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
            [*self._counted(n), listing([str(k + 1) for k in np.flatnonzero(hidden)], 12) or "none"]
            for n, hidden in self._shown()
        )
        return [["Rows", "Share", "Variables missing, by number"], *body]


def _label(name: str) -> str:
    """On one line, and cut in the middle, as long names often differ only at one end."""
    name = "".join(c if c.isprintable() else " " for c in name)
    half = (_LONGEST_NAME - 3) // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}...{name[-half:]}"


def _align(rows: Sequence[_Row], left: Sequence[int], gap: str = "  ") -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{'<' if j in left else '>'}{width}" for j, width in enumerate(widths)]
    head, *body = (gap.join(map(format, row, formats)).rstrip() for row in rows)
    return [head, "-" * max(map(len, [head, *body])), *body]


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>" if text else ""


def _html_table(rows: Sequence[_Row]) -> str:
    def line(row: _Row, tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"
