"""This module renders a paper's `Plot` as the text of an SVG file."""

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from restock.papers.findings import Plot
from restock.replay.drawing import svg


def drawn(plot: Plot, quick: bool) -> str:
    def paint(figure: Figure) -> None:
        plot.paint(figure)
        figure.suptitle(f"{plot.title} (simulated{', quick run' * quick})", x=0.01, ha="left")
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                # A log axis has TeX labels by default, and the style turns TeX off.
                if axis.get_scale() == "log":
                    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
                    axis.set_minor_formatter(NullFormatter())

    return svg(paint, inches_high=4)
