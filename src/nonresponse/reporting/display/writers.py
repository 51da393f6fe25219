"""Blocks as text, HTML, Markdown and LaTeX."""

import re
import textwrap
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from nonresponse.reporting.display.blocks import Block, Heading, Paragraph, Table, one_line

if TYPE_CHECKING:
    import jinja2

WIDTH = 100
LABEL_WIDTH = 12
LETTERS, LETTER_POINTS = {"normal": 68, "small": 78}, 4.3
"""That fit across LaTeX's article class, and the width of a small one."""

# Common in levels such as "≥65", and unknown to pdfLaTeX.
_SYMBOLS = "≥≤≠≈∞αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_COMMANDS = (
    "geq leq neq approx infty alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda "
    "mu nu xi pi rho sigma tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi "
    "Psi Omega"
)
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # `\\` would take them as options
    | {s: rf"\ensuremath{{\{c}}}" for s, c in zip(_SYMBOLS, _COMMANDS.split(), strict=True)}
    | {
        "\N{MINUS SIGN}": r"\ensuremath{-}",
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
    }
)
_MARKDOWN = str.maketrans(
    {character: f"\\{character}" for character in "\\`*_[]|$~^#"}
    | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)


@cache
def templates() -> "jinja2.Environment":
    """The package's Jinja templates, which escape whatever they are given."""
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader("nonresponse.reporting", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def as_html(blocks: Sequence[Block]) -> str:
    return templates().get_template("summary.html.jinja").render(blocks=blocks)


def as_text(blocks: Sequence[Block]) -> str:
    lines: list[str] = []
    for earlier, block in zip([None, *blocks], blocks, strict=False):
        # An unlabelled paragraph is a table's footnote.
        runs_on = isinstance(block, Paragraph) and not (block.label and isinstance(earlier, Table))
        if earlier and not runs_on:
            lines.append("")
        match block:
            case Heading():
                lines.append(one_line(block.text))
            case Paragraph():
                lines += _wrapped(block)
            case Table():
                head, *body = ("  ".join(row) for row in _padded(block.rows, block.labels))
                lines += textwrap.wrap(one_line(block.caption), WIDTH)
                lines += [head.rstrip(), "-" * len(head), *map(str.rstrip, body)]
    return "\n".join(lines)


def as_markdown(blocks: Sequence[Block]) -> str:
    parts = []
    for block in blocks:
        match block:
            case Heading():
                parts.append(f"### {_markdown(block.text)}")
            case Paragraph():
                label = f"**{_markdown(block.label)}.** " if block.label else ""
                parts.append(label + _markdown(block.text))
            case Table():
                if block.caption:
                    parts.append(f"**{_markdown(block.caption.strip())}**")
                rows = [[_markdown(cell).rjust(2) for cell in row] for row in block.rows]
                head, *body = _padded(rows, block.labels)
                rule = [
                    ":".ljust(len(cell), "-") if j < block.labels else ":".rjust(len(cell), "-")
                    for j, cell in enumerate(head)
                ]
                parts.append("\n".join(f"| {' | '.join(row)} |" for row in [head, rule, *body]))
    return "\n\n".join(parts) + "\n"


def as_latex(blocks: Sequence[Block]) -> str:
    parts = []
    for block in blocks:
        match block:
            case Heading():
                parts.append(rf"\subsection*{{{_latex(block.text)}}}")
            case Paragraph():
                label = rf"\textbf{{{_latex(block.label)}.}} " if block.label else ""
                parts.append(rf"\noindent {label}{_latex(block.text)}")
            case Table():
                parts.append(_latex_table(block))
    return "\n\n".join(parts) + "\n"


def _wrapped(paragraph: Paragraph) -> list[str]:
    first = f"{one_line(paragraph.label)} ".ljust(LABEL_WIDTH) if paragraph.label else ""
    return textwrap.wrap(
        one_line(paragraph.text),
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * min(len(first), LABEL_WIDTH),
        break_on_hyphens=False,
    )


def _padded(rows: Sequence[Sequence[str]], labels: int) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{'<' if j < labels else '>'}{width}" for j, width in enumerate(widths)]
    return [list(map(format, row, formats)) for row in rows]


def _markdown(text: str) -> str:
    return one_line(text).translate(_MARKDOWN)


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", one_line(text).translate(_LATEX))


def _latex_table(table: Table) -> str:
    """One that is too wide gets smaller type and wrapped labels, and then goes on in a second
    part. None of that needs a package."""
    widths = [max(map(len, column)) + 1.5 for column in table.columns]
    is_wide = sum(widths) + len(widths) > LETTERS["normal"]
    most = LETTERS["small"] // 2 // max(table.labels, 1)
    labels = [min(width, most) if is_wide else width for width in widths[: table.labels]]
    alignment = [
        "l" if fitted == width else f"p{{{fitted * LETTER_POINTS:.0f}pt}}"
        for fitted, width in zip(labels, widths, strict=False)
    ]
    parts: list[list[int]] = [[]]
    for j in range(table.labels, len(widths)):
        if parts[-1] and sum(labels) + sum(widths[k] for k in (*parts[-1], j)) > LETTERS["small"]:
            parts.append([])
        parts[-1].append(j)
    tabulars = [_tabular(table, alignment, part) for part in parts]
    lines = [
        r"\begin{table}[htbp]",
        r"\centering",
        *([rf"\caption{{{_latex(table.caption)}}}"] if table.caption else []),
        *([r"\footnotesize\setlength{\tabcolsep}{3pt}"] if is_wide else []),
        "\n\\par\\medskip\n".join(tabulars),
        r"\end{table}",
    ]
    return "\n".join(lines)


def _tabular(table: Table, alignment: Sequence[str], numbers: Sequence[int]) -> str:
    def label(text: str, aligned: str) -> str:
        pieces = [text] if aligned == "l" else re.findall(r".{1,12}", text)
        return r"\hfil\penalty9\hfilneg{}".join(map(_latex, pieces))

    cells = [
        [
            *map(label, row, alignment),
            *(re.sub(r"^-(?=\d)", "$-$", _latex(row[j])) for j in numbers),
        ]
        for row in table.rows
    ]
    head, *body = (" & ".join(row) + r" \\" for row in _padded(cells, table.labels))
    begin = rf"\begin{{tabular}}{{{''.join(alignment)}{'r' * len(numbers)}}}"
    return "\n".join(
        [begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    )
