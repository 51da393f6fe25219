"""What every plot shares: its axes, its colours and the treatment of the user's text."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from nonresponse.errors import InputError
from nonresponse.findings import warn
from nonresponse.postestimation.terms import TermNames, checked_terms
from nonresponse.prose import plural
from nonresponse.reporting.display.blocks import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure
    from numpy.typing import NDArray

Where: TypeAlias = "Axes | Sequence[Axes] | NDArray[Any] | Figure | None"
"""Axes to draw on, one for each panel; an empty figure to fill; or None for a new figure."""
Drawn: TypeAlias = Any
"""The Axes of a plot with one panel, and otherwise a flat array of them."""

# From Okabe and Ito's palette for colour-blind readers. Shape or dash always says the same again.
BLUE, ORANGE, RED, GREEN = "#0072B2", "#E69F00", "#D55E00", "#009E73"
GREY, PALE = "#666666", "#E4E4E4"

MOST_PANELS = 12
ROW_HEIGHT = 0.24
"""Inches for each labelled row."""
_LETTER_WIDTH = 0.08


def panels(
    where: Where,
    count: int = 1,
    size: tuple[float, float] = (6.0, 3.8),
    margin: float = 0.0,
    across: int = 3,
) -> list["Axes"]:
    """`size` is that of one panel in inches, and `margin` the room for labels at the left."""
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    if where is not None and not isinstance(where, Figure):
        given = list(np.ravel(np.array(where, dtype=object)))
        if len(given) != count or not all(isinstance(each, Axes) for each in given):
            raise InputError(
                f"This plot has {plural(count, 'panel')}, so ax= must be as many matplotlib Axes. "
                "Leave it out, or choose the panels with terms=."
            )
        return given
    if where is None:
        from matplotlib import pyplot

        where = pyplot.figure()
    rows = -(-count // across)
    columns = -(-count // rows)
    where.set_size_inches(margin + columns * size[0], rows * size[1] + 0.3)
    where.set_layout_engine("constrained", hspace=0.08, wspace=0.04)
    made = [where.add_subplot(rows, columns, k + 1) for k in range(count)]
    for ax in made:
        ax.spines[["top", "right"]].set_visible(False)
    return made


def choose(
    terms: TermNames,
    usual: Sequence[str],
    names: Sequence[str],
    most: int = MOST_PANELS,
    noun: str = "term",
) -> tuple[list[str], str]:
    """The user's choice of `names`, or else the first `usual` ones; and a note of any left out."""
    if terms is not None:
        return checked_terms(terms, names), ""
    note = f"{most} of {plural(len(usual), noun)}; choose others with terms="
    return list(usual[:most]), note if len(usual) > most else ""


def drawn(axes: Sequence["Axes"], note: str = "") -> Drawn:
    if note:
        axes[0].figure.suptitle(note, fontsize="small", color=GREY)
    _find_fonts(axes[0].figure)
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def _find_fonts(figure: "Figure | SubFigure") -> None:
    """Give text in a script that its font lacks an installed font that has it, or warn."""
    from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
    from matplotlib.text import Text

    def lacks(path: str, letters: Iterable[str]) -> set[str]:
        try:
            font = get_font(path)
        except (OSError, RuntimeError):
            return set(letters)
        return {letter for letter in letters if not font.get_char_index(ord(letter))}

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    letters = {letter for text in texts for letter in text.get_text() if letter.isprintable()}
    for family in texts[0].get_fontfamily() if texts else ():
        letters = lacks(findfont(FontProperties(family=[family])), letters)
    if not letters:
        return
    usable = (font for font in fontManager.ttflist if not font.name.startswith("Last Resort"))
    if found := next((font.name for font in usable if not lacks(font.fname, letters)), None):
        for text in texts:
            text.set_fontfamily([*text.get_fontfamily(), found])
    else:
        warn(
            f"No font that matplotlib knows has {''.join(sorted(letters)[:8])}, so the plot will "
            "show boxes.",
            "Install one, such as Noto Sans CJK, and clear matplotlib.get_cachedir(). A report "
            "uses the browser's fonts.",
        )


def literal(text: object, most: int = 44, lines: int = 1) -> str:
    """Text of at most so many lines and letters, which matplotlib will not read as mathematics."""
    text = shortened(str(text), most * lines - 8 * (lines - 1))
    return (textwrap.fill(text, most) if lines > 1 else text).replace("$", r"\$")


def room_for(labels: Iterable[str]) -> float:
    """Inches."""
    return _LETTER_WIDTH * max(map(len, labels))


def label_rows(ax: "Axes", labels: Sequence[str]) -> None:
    """Row k is at height k, counted from the top."""
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def ratio_scale(ax: "Axes", which: str) -> None:
    """Logarithmic, with plain numbers for ticks. Call it once all is drawn."""
    from matplotlib import ticker

    axis = getattr(ax, f"{which}axis")
    getattr(ax, f"set_{which}scale")("log")
    low, high = sorted(axis.get_view_interval())
    span = high / low
    axis.set_major_locator(
        ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
        if span < 5
        else ticker.LogLocator(subs=(1, 2, 5) if span < 50 else (1, 3) if span < 500 else (1,))
    )
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def legend(axes: Sequence["Axes"], where: Where) -> None:
    """One for all panels: below a figure of our own, or inside the first of the user's axes."""
    from matplotlib.figure import Figure

    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if not entries:
        return
    figure = axes[0].figure
    if isinstance(figure, Figure) and (where is None or where is figure):
        across = len(entries) if figure.get_figwidth() > 8 else 2
        place: dict[str, Any] = {"loc": "outside lower center", "ncols": across, "frameon": False}
        figure.legend(entries.values(), entries, fontsize="small", **place)
    else:
        axes[0].legend(entries.values(), entries, fontsize="small")


def estimate_label(exponentiate: bool, alpha: float) -> str:
    return f"{'Exp(estimate)' if exponentiate else 'Estimate'}, {100 - 100 * alpha:g}% interval"
