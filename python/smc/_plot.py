"""A report's figures, drawn with Matplotlib."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ._errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Small figures share a row, as they do in the report.
_ACROSS = 3


def _maps(axes: Any, maps: list[tuple[str, Any]]) -> None:
    axes.set_axis_off()
    values = np.array([rows for _, rows in maps], dtype=float)
    across = min(len(maps), 5)
    down = math.ceil(len(maps) / across)
    for at, (title, rows) in enumerate(maps):
        place = [at % across / across, 1 - (at // across + 1) / down, 0.9 / across, 0.75 / down]
        inset = axes.inset_axes(place, xticks=[], yticks=[])
        image = inset.imshow(rows, vmin=np.nanmin(values), vmax=np.nanmax(values))
        inset.set_title(title, fontsize="small")
    axes.figure.colorbar(image, ax=axes)


def _draw(axes: Any, figure: Any, days_each: float | None) -> None:
    title, (across, x_label), (up, y_label), _, layers = figure
    is_dated = across == "time" and days_each is not None

    def places(x: Any) -> Any:
        seconds = np.round(np.asarray(x) * (days_each or 1) * 86_400)
        return seconds.astype("datetime64[s]") if is_dated else x

    has_lines = any(layer[0] == "line" for layer in layers)
    lines = 0
    for kind, label, content in layers:
        if kind == "maps":
            _maps(axes, content)
        elif kind == "grid":
            times, rows = content
            mesh = axes.pcolormesh(places(times), np.arange(len(rows)) + 1, rows, shading="nearest")
            axes.figure.colorbar(mesh, ax=axes)
        elif content:
            x, *y = np.array(content).T
            style = {"label": label or None, "color": f"C{lines}"}
            if kind == "band":
                axes.fill_between(places(x), *y, alpha=0.25, linewidth=0, **style)
            elif kind == "line":
                axes.plot(places(x), *y, linewidth=1.2, **style)
                lines += 1
            else:
                style |= {"color": "0.25"} if has_lines else {}
                axes.plot(places(x), *y, ".", markersize=3, **style)
                lines += not has_lines
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    for own in (axes.title, axes.xaxis.label, axes.yaxis.label):
        own.set_parse_math(False)
    if across == "log":
        axes.set_xscale("log")
    if up == "log":
        axes.set_yscale("log")
    if is_dated:
        from matplotlib import dates

        concise: Any = dates.ConciseDateFormatter
        axes.xaxis.set_major_formatter(concise(axes.xaxis.get_major_locator()))
    if axes.get_legend_handles_labels()[0]:
        for text in axes.legend(fontsize="small").get_texts():
            text.set_parse_math(False)


def drawn(days_each: float | None, figures: list[Any], title: str, most: int) -> Figure:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plots need Matplotlib: pip install 'smc-rs[plot]'") from None

    chosen = [own for own in figures if title.lower() in own[0].lower()][:most]
    if not chosen:
        raise InputError(f"no figure has that title; there are {[own[0] for own in figures]}")
    rows: list[list[Any]] = []
    for figure in chosen:
        if figure[3] and rows and rows[-1][0][3] and len(rows[-1]) < _ACROSS:
            rows[-1].append(figure)
        else:
            rows.append([figure])
    page = pyplot.figure(figsize=(9, 2.9 * len(rows)), layout="constrained")
    grid = page.add_gridspec(len(rows), hspace=0.08)
    for down, row in enumerate(rows):
        cells = grid[down].subgridspec(1, len(row))
        for across, figure in enumerate(row):
            _draw(page.add_subplot(cells[across]), figure, days_each)
    return page
