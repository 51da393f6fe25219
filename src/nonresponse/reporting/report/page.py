"""Sections of summaries and figures as one HTML page that needs no other file."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from nonresponse.prose import plural
from nonresponse.reporting.display.blocks import Block
from nonresponse.reporting.display.writers import templates
from nonresponse.version import __version__

PIXELS_PER_INCH = 90


@dataclass(frozen=True)
class Picture:
    source: str
    width: int
    caption: str


@dataclass(frozen=True)
class Folded:
    """Shown when its title is clicked."""

    title: str
    blocks: Sequence[Block]


Part = Sequence[Block] | Picture | Folded


def picture(plot: Callable[..., object], caption: str) -> Picture:
    """`plot` takes a figure, made without pyplot so that no window opens and no figure stays."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "report", "text.usetex": False}
    with rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts are used
        figure = Figure()
        plot(figure)
        figure.savefig(buffer, format="svg", dpi=130, bbox_inches="tight", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return Picture(source, round(PIXELS_PER_INCH * figure.get_figwidth()), caption)


def blocks_in(parts: Iterable[Part]) -> Iterator[Block]:
    for part in parts:
        if not isinstance(part, Picture):
            yield from part.blocks if isinstance(part, Folded) else part


def render(title: str, subtitle: str, glance: list[Part], sections: dict[str, list[Part]]) -> str:
    """The `sections` are folded, and each one's title counts its warnings."""
    counts = {
        name: sum(getattr(block, "label", "") == "WARNING" for block in blocks_in(parts))
        for name, parts in sections.items()
    }
    return (
        templates()
        .get_template("report.html.jinja")
        .render(
            title=title,
            subtitle=subtitle,
            glance=glance,
            sections=sections,
            warnings={name: count and plural(count, "warning") for name, count in counts.items()},
            version=__version__,
        )
    )
