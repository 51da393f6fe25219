"""Sections of summaries and figures as one HTML page that needs no other file."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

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


def render(title: str, subtitle: str, sections: dict[str, list[Part]]) -> str:
    template = templates().get_template("report.html.jinja")
    return template.render(title=title, subtitle=subtitle, sections=sections, version=__version__)
