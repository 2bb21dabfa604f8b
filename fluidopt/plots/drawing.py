"""Figures of results and regions. They are drawn without pyplot, so they need no screen and share no state."""

import io
import os
import threading
import warnings
from importlib import import_module
from typing import TYPE_CHECKING

from fluidopt.errors import InputError
from fluidopt.files.output import target, write_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")
# matplotlib's settings and its parser of labels are shared by all threads.
_DRAWING = threading.Lock()
# By the class of the answer: the module and function that draw it.
_DRAWERS = {
    "Result": ("prices", "draw_prices"),
    "HoldingResult": ("holding", "draw_curve"),
    "graph of holding": ("holding", "draw_states"),
    "Learning": ("learning", "draw_learning"),
    "Derivation": ("derivation", "draw_derivation"),
    "Simulation": ("simulation", "draw_simulation"),
    "Replay": ("replay", "draw_replay"),
    "Sweep": ("sweep", "draw_sweep"),
    "Region": ("regions", "draw_region"),
    "graph of experts": ("graphs", "draw_closure"),
}


def plot(answer: object, path: str | os.PathLike[str] | None = None, /) -> "Figure":
    """Draw an answer, and save the figure as `.png`, `.svg` or `.pdf` if a path is given."""
    import matplotlib

    from fluidopt.plots.style import STYLE, Canvas
    from fluidopt.systems.frames import is_graph

    if not is_graph(answer):
        answer = getattr(answer, "learning", None) or getattr(answer, "result", answer)
    kind = getattr(answer, "graph", {}).get("kind") if is_graph(answer) else None
    names = [f"graph of {kind}", *(parent.__name__ for parent in type(answer).__mro__)]
    home = next((_DRAWERS[name] for name in names if name in _DRAWERS), None)
    if home is None:
        raise InputError(f"found a {type(answer).__name__}; expected one of fluidopt's answers to plot")
    draw = getattr(import_module(f"fluidopt.plots.{home[0]}"), home[1])
    file = None if path is None else target(path, SUFFIXES)
    with _DRAWING, matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Canvas(layout="constrained")
        draw(figure, answer)
        if file is not None:
            data = io.BytesIO()
            figure.savefig(data, format=file.suffix[1:].lower(), dpi=150)
            write_bytes(file, data.getvalue())
    return figure
