"""The look of every figure, and saving one."""

import contextlib
import copy
import io
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ellipsim.algebra import Array
from ellipsim.errors import InputError
from ellipsim.results.atomic import write_atomically

PALETTE = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#7F7F7F", "#882255"]
"""Colours that readers with the common kinds of colour blindness can tell apart."""

EXACT_LINE: dict[str, Any] = {"color": "0.45", "linestyle": "-.", "linewidth": 0.9}

_STYLE = {
    "font.size": 10,
    "text.usetex": False,
    "lines.linewidth": 1.4,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "axes.titlesize": 10,
    "savefig.dpi": 160,
}


@contextlib.contextmanager
def figure_in(path: Path) -> Iterator[Figure]:
    """Yield an empty figure, and save it at the end in the format that the path names."""
    form = path.suffix.lower().lstrip(".") or "png"
    if form == "pgf" or form not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot draw {path}: end its name in .png, .pdf or .svg")
    buffer, style = io.BytesIO(), dict[Any, Any](_STYLE)
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(layout="constrained")
        yield figure
        figure.savefig(buffer, format=form)
    write_atomically(path, buffer.getvalue())


def literal(text: str, width: int = 80) -> str:
    """Return a user's text so that matplotlib prints it as it is, wrapped and of bounded length."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(text, width, max_lines=3).replace("$", r"\$")


def band(axes: Axes, time: Array, value: Array, half_width: Array, **style: Any) -> Any:
    """Draw a curve with its confidence band, and return the line."""
    (line,) = axes.plot(time, value, **style)
    low, high = value - half_width, value + half_width
    axes.fill_between(time, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
    axes.set_xlim(0, max(time[-1], axes.dataLim.x1))
    return line


def comparison(axes: Axes, name: str, x: Any, y: Any, *form: str, **style: Any) -> Any:
    """Draw a curve for comparison, which leaves the axes to the data. With x None it is level."""
    limits = copy.deepcopy(axes.dataLim)
    line = axes.axhline(y, **style) if x is None else axes.plot(x, y, *form, **style)[0]
    axes.dataLim = limits
    line.set_gid(name)
    return line


def _is_off_scale(figure: Figure, name: str) -> bool:
    """Return whether there are comparison curves of this name, and none shows in any panel."""
    shown = [
        np.any((low <= y) & (y <= high))
        for axes in figure.axes
        for low, high in [axes.get_ylim()]
        for y in (np.asarray(line.get_ydata()) for line in axes.lines if line.get_gid() == name)
    ]
    return bool(shown) and not any(shown)


def legend(figure: Figure, handles: dict[str, Any]) -> None:
    """Put one legend under all panels, where it hides no curve."""
    handles = {
        name + (" (off scale)" if _is_off_scale(figure, name) else ""): handle
        for name, handle in handles.items()
    }
    longest = max(map(len, handles))
    columns = max(1, min(len(handles), int(figure.get_figwidth() * 13.5 / (longest + 7))))
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(handles) // columns))
    figure.align_ylabels()
