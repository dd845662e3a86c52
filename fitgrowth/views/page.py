"""Sections of text, tables and figures as one HTML page that needs no other file."""

import base64
import io
import warnings
from collections.abc import Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import matplotlib.style
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from fitgrowth.views import tables
from fitgrowth.views.figures import canvas

_UNLABELLED = {"meaning", "finding", "verdict", "problem", "detail", "source"}
"""Where a phone stacks a table's cells, these need no header."""


class Block(NamedTuple):
    """A piece of a page. `kind` is text, note, list, caution, table, folded, figure or code."""

    kind: str
    content: Any
    title: str = ""


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]


def figure(panels: Sequence[canvas.Panel], caption: str) -> Block:
    """Return a block of figures.

    Each panel is a picture of its own, so that a phone can stack them at a readable size.
    """
    # Text stays text, so the browser finds a font for any script.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "fitgrowth", "font.size": 9.5}
    style = ["default", settings | {"axes.titley": 1.0}]  # to place a title takes a layout too
    with matplotlib.style.context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return Block("figure", [_picture(panel) for panel in panels], caption)


def _picture(panel: canvas.Panel) -> tuple[str, str]:
    drawing = Figure(canvas.PANEL, dpi=72)
    FigureCanvasSVG(drawing)
    ax, svg = drawing.add_subplot(), io.BytesIO()
    canvas.draw([panel], ax)
    for spine in ax.spines.values():  # which lie within the ticks, and are slow to measure
        spine.set_in_layout(False)
    # Left to savefig, the layout would cost a second drawing.
    TightLayoutEngine(pad=0.4).execute(drawing)
    unstated = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    drawing.savefig(svg, format="svg", dpi=200, metadata=unstated)
    words = f"{ax.get_ylabel()} against {ax.get_xlabel()}. {ax.get_title()}"
    return words, "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def render(title: str, sections: Sequence[Section]) -> str:
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    return template.render(
        title=title, sections=sections, words=tables.WORD_COLUMNS, unlabelled=_UNLABELLED
    )
