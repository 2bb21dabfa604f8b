"""The look that all figures share."""

import io
from typing import Any, TypeAlias

from matplotlib.figure import Figure

from fluidopt.text.wording import printable

# Keyword arguments of matplotlib.
Look: TypeAlias = dict[str, Any]

BLUE, ORANGE, GREY = "#2a6f97", "#d9730d", "#5c6770"
COLOURS = (BLUE, "#2e8b57", "#8e5ea2", "#b23a48", "#c9a227", "#17a2b8", "#7f5539", "#e377c2")
STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "svg.hashsalt": "fluidopt",
    "text.usetex": False,
}


class Canvas(Figure):
    """A figure that shows itself in a notebook even when pyplot was never loaded."""

    def _repr_png_(self) -> bytes:
        data = io.BytesIO()
        self.savefig(data, format="png", dpi=110)
        return data.getvalue()


def literal(label: object, longest: int = 32) -> str:
    """A user's label, cut to fit and safe from being typeset as mathematics."""
    text = printable(label)
    text = text if len(text) <= longest else text[: longest - 1] + "…"
    return text.replace("$", r"\$")
