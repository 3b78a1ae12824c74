"""What every figure gets before a user sees it."""

import io
import re
from functools import partial

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator


def finished(figure: Figure) -> Figure:
    """Keep names as they are typed, $ signs too, and let a notebook show the figure."""
    for axes in figure.axes:
        axes.get_xticklabels()  # ticks get their text when first asked for
        axes.get_yticklabels()
    for text in figure.findobj(Text):
        if "\\mathdefault" not in text.get_text() and re.search(r"\$.*\$", text.get_text(), re.S):
            text.set_parse_math(False)
    # Without pyplot, a notebook does not know how to show a figure.
    vars(figure)["_repr_png_"] = partial(_png, figure)
    return figure


def plain_numbers(axis: Axis) -> None:
    """Ticks such as 2,500,000 rather than 2.5 and a factor in the corner."""
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(_plain_tick))


def _plain_tick(value: float, _: int) -> str:
    return f"{round(value, 12) + 0:,.12g}"


def _png(figure: Figure) -> bytes:
    figure.savefig(image := io.BytesIO(), format="png")
    return image.getvalue()
