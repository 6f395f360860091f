"""This module renders matplotlib figures as SVG, all in one style."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "restock",
    "text.parse_math": False,  # a `$` in a node's name is a dollar sign
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
}


def svg(paint: Callable[[Figure], None], inches_high: float) -> str:
    """Let `paint` draw a figure, and return an `<svg>` element to inline or to save as a file."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # Glyphs that matplotlib's fonts lack do not matter, because the browser draws the text.
        warnings.filterwarnings("ignore", "Glyph")
        figure, drawn = Figure((9, inches_high), layout="constrained"), io.StringIO()
        paint(figure)
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(drawn, format="svg", metadata=blank)
    return drawn.getvalue()[drawn.getvalue().index("<svg") :]
