"""Panels into a picture."""

import io
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from .results import Panel

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9", "#888888")
_MARKERS = "osv^Dx+*"
_MAX_TICKS = 8
_PANEL_INCHES = (4.8, 4.2)


def picture(title: str, panels: Sequence[Panel]) -> bytes:
    """A PNG, with a palette to keep it small."""
    columns = 2 if len(panels) == 4 else min(3, len(panels))
    rows = -(-len(panels) // columns)
    width, height = _PANEL_INCHES
    figure = Figure((max(6.4, width * columns), height * rows + 0.3), layout="constrained")
    figure.suptitle(_literal(title), fontsize=11, wrap=True)
    for number, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(rows, columns, number), panel)
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=90)
    with Image.open(full) as image:
        palette = image.convert("RGB").quantize(96, Image.Quantize.MAXCOVERAGE)
        palette.save(small, "png", optimize=True)
    return small.getvalue()


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def _draw(axes: Any, panel: Panel) -> None:
    x = np.asarray(panel.x)
    is_named = x.dtype.kind not in "iuf"
    names = [_literal(str(value) if is_named else f"{value:g}") for value in x]
    is_listed = is_named or not np.isfinite(x).all()
    if is_listed:
        x = np.arange(len(x))
    values = np.concatenate([np.ravel(curve.y) for curve in panel.curves]).astype(float)
    positive = values[values > 0]
    log_y = panel.log_y and len(positive) > 0 and not panel.linear_below
    groups = list(dict.fromkeys(curve.group or curve.label for curve in panel.curves))
    lines = []
    for curve, marker in zip(panel.curves, itertools.cycle(_MARKERS)):
        y = np.asarray(curve.y, float)
        shown = y > 0 if log_y else np.isfinite(y)
        colour = _COLOURS[groups.index(curve.group or curve.label) % len(_COLOURS)]
        style = {"color": colour, "linewidth": 1.3, "markersize": 4, "marker": marker}
        if curve.reference:
            style |= {"linestyle": "--", "markerfacecolor": "none"}
        if is_named or panel.scatter:
            style |= {"linestyle": "none", "markersize": 6 if is_named else 3}
        lines += axes.plot(x, np.where(shown, y, np.nan), **style)
        if curve.low is None or curve.high is None or not panel.bands:
            continue
        if is_named or len(x) == 1:
            axes.vlines(x, np.where(shown, curve.low, np.nan), curve.high, color=colour, alpha=0.4)
        else:
            axes.fill_between(x, curve.low, curve.high, shown, color=colour, alpha=0.1, lw=0)
    if log_y:
        axes.set_yscale("log")
        axes.set_ylim(positive.min() / 2, positive.max() * 2)
    elif panel.linear_below:
        axes.set_yscale("symlog", linthresh=panel.linear_below, linscale=0.4)
        axes.set_ylim(-panel.linear_below / 5, 1.5 * positive.max(initial=panel.linear_below))
    if panel.log_x:
        axes.set_xscale("log")
    if is_listed or (panel.log_x and len(x) <= _MAX_TICKS):
        axes.set_xticks(x, names, fontsize=8)
        axes.set_xticks([], minor=True)
    axes.set_title(_literal(panel.title), fontsize=10)
    axes.set(xlabel=_literal(panel.x_label), ylabel=_literal(panel.y_label))
    axes.grid(alpha=0.3)
    labels = [_literal(curve.label) for curve in panel.curves]
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "frameon": False}
    axes.legend(lines, labels, fontsize=8, ncols=2, **below)
