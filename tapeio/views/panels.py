"""The panels of a quick look: an image, a series, and a longitude-latitude view."""

from __future__ import annotations

import textwrap
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.dates import ConciseDateFormatter, date2num
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tapeio.common.arrays import Floats, Mask
from tapeio.common.text import printable
from tapeio.views.coastlines import coastlines
from tapeio.views.globe import extent, footprints, on_globe, western_edge, wrapped
from tapeio.views.look import Look

DAMAGED, DOUBTED, MISSING = "#e5243b", "#ff9f1c", "#a8a29e"
_GROUND, _SHORE = "#ebe9e4", "#3f3a34"
# Cold cloud and bright cloud are both white, as forecasters expect.
_PALETTES = {"brightness_temperature": "Blues", "antenna_temperature": "Blues", "reflectance": "Blues_r"}
_MOST_MAP_COLUMNS = 300


def draw_image(axes: Axes, look: Look) -> None:
    """Scans run down the page, or along it if they outnumber the pixels."""
    scans, pixels = len(look.damaged), len(look.columns)
    sideways = scans > pixels
    scan_edges, pixel_edges = (0.5, len(look.values) * look.step + 0.5), (0.5, pixels + 0.5)
    values = look.values.T if sideways else look.values
    edges = (*scan_edges, *pixel_edges) if sideways else (*pixel_edges, *scan_edges[::-1])
    origin: Any = "lower" if sideways else "upper"
    image = axes.imshow(
        values, extent=edges, origin=origin, aspect="auto", interpolation="none", **_colouring(look)
    )
    axes.set_facecolor(MISSING)
    along, across = (axes.xaxis, axes.yaxis) if sideways else (axes.yaxis, axes.xaxis)
    across.set_label_text(printable(look.column_dimension.replace("_", " ")))
    across.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _label_rows(along, look)
    _mark_flags(axes, look, np.arange(scans) + 1.0, 1, sideways)
    _colour_bar(axes, image, look)


def draw_series(axes: Axes, look: Look) -> None:
    """A line for each column, against time if the times are in order."""
    places = _days(look)
    if places is None:
        places = np.arange(len(look.damaged)) + 1.0
        _label_rows(axes.xaxis, look)
    else:
        axes.xaxis_date()
        dates = ConciseDateFormatter(axes.xaxis.get_major_locator(), show_offset=False)
        dates.formats[-1] = dates.zero_formats[-1] = "%H:%M:%S"
        axes.xaxis.set_major_formatter(dates)
        axes.set_xlabel("time (UTC)")
    shown = places[:: look.step]
    usual = float(np.median(np.diff(shown))) if len(shown) > 1 else 1
    gaps = np.flatnonzero(np.diff(shown) > 3 * usual) + 1
    x, lines = np.insert(shown, gaps, shown[gaps]), np.insert(look.values, gaps, np.nan, axis=0).T
    period = usual / look.step
    if look.is_sequence:
        x = np.add.outer(x, np.linspace(0, period, len(lines), endpoint=False)).ravel()
        lines = lines.T.reshape(1, -1)
    colours = matplotlib.colormaps["viridis"](np.linspace(0.05, 0.9, len(lines)) if len(lines) > 1 else [0.3])
    for line, colour, label in zip(lines, colours, look.columns, strict=False):
        size = 3.5 if len(x) < 200 else 1.2
        axes.plot(x, line, color=colour, linewidth=1, marker=".", markersize=size, label=printable(label))
    if len(lines) > 1:
        title = printable(look.column_dimension.replace("_", " "))
        axes.legend(title=title, loc="upper left", bbox_to_anchor=(1.005, 1), fontsize=8, labelspacing=0.25)
    _fit_scale(axes, look)
    axes.set_ylabel(_quantity(look))
    axes.grid(color="#e6e8eb")
    _mark_flags(axes, look, places + (period / 2 if look.is_sequence else 0), period, sideways=True)


def draw_map(axes: Axes, look: Look) -> None:
    """A swath as its pixels' footprints, and anything else as a track. A track of several lines is uncoloured."""
    assert look.latitude is not None and look.longitude is not None
    latitude, longitude = on_globe(look.latitude, look.longitude)
    # Junk positions in flagged rows must not decide the view.
    framed = ~look.thinned(look.damaged | look.doubted)[:, np.newaxis] & np.isfinite(latitude)
    if 2 * framed.sum() < np.isfinite(latitude).sum():
        framed = np.isfinite(latitude)
    west = western_edge(longitude[framed])
    longitude = wrapped(longitude, west)
    if look.is_image and latitude.shape == look.values.shape:
        _colour_bar(axes, _draw_swath(axes, look, latitude, longitude, west), look)
        ends = [0, -1]
    else:
        x, y, ends = longitude[:, 0], latitude[:, 0], [0]
        size = 26 if len(x) < 300 else 10
        axes.scatter(x, y, size, "#8a94a0", linewidths=0)
        first = np.flatnonzero(np.isfinite(x))[0]
        start = axes.annotate("start", (x[first], y[first]), (7, -3), textcoords="offset points")
        start.set(color="#4b5563", path_effects=[withStroke(linewidth=3, foreground=_GROUND)])
        if look.values.shape[1] == 1 or look.is_sequence:
            means = np.nanmean(look.values, axis=1)
            _colour_bar(axes, axes.scatter(x, y, size, means, linewidths=0, **_colouring(look)), look)
    for flags, colour in _flags(look):
        rows = look.thinned(flags)
        axes.scatter(
            longitude[rows][:, ends], latitude[rows][:, ends], 22, colour, marker="x", linewidths=1.2
        )
    _frame_map(axes, latitude[framed], longitude[framed], west)


def _draw_swath(axes: Axes, look: Look, latitude: Floats, longitude: Floats, west: int) -> Any:
    stride = -(-latitude.shape[1] // _MOST_MAP_COLUMNS) if latitude.size > 300_000 else 1
    x, y, drawable = footprints(latitude[:, ::stride], longitude[:, ::stride], west)

    def mesh(values: Any, **style: Any) -> Any:
        cells = np.full((len(x) - 1, drawable.shape[1]), np.nan)
        cells[::2] = np.where(drawable, values, np.nan)
        return axes.pcolormesh(x, y, cells, rasterized=True, **style)

    mesh(np.where(np.isnan(look.values[:, ::stride]), 0, np.nan), cmap=ListedColormap([MISSING]))
    drawn = mesh(look.values[:, ::stride], **_colouring(look))
    for flags, colour in _flags(look):
        mesh(
            np.where(look.thinned(flags), 0, np.nan)[:, np.newaxis], cmap=ListedColormap([colour]), alpha=0.45
        )
    return drawn


def _frame_map(axes: Axes, latitude: Floats, longitude: Floats, west: int) -> None:
    (south, north), (left, right) = extent(latitude), extent(longitude)
    squeeze = max(0.3, float(np.cos(np.radians((south + north) / 2))))
    shape = axes.get_subplotspec().get_position(axes.figure)  # type: ignore[union-attr, arg-type]
    inches = axes.get_figure(root=True).get_size_inches()  # type: ignore[union-attr]
    wide = shape.width * inches[0] / (shape.height * inches[1])
    height = 1.12 * max(north - south, (right - left) * squeeze / wide, 1)
    axes.set_xlim(_window((left + right) / 2, height * wide / squeeze, west, 360))
    axes.set_ylim(_window((south + north) / 2, height, -90, 180))
    for axis, name, signs in ((axes.xaxis, "longitude", "EW"), (axes.yaxis, "latitude", "NS")):
        axis.set_label_text(name)
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 1.5, 2, 3, 6, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _, signs=signs: _degrees(value, signs)))
    axes.set_facecolor(_GROUND)
    axes.grid(color="white")
    shores = coastlines(float(np.ptp(axes.get_xlim())))
    # A view about the date line counts longitude to 360.
    shores += [line + np.array([360, 0]) for line in shores if not west]
    axes.add_collection(LineCollection(shores, colors=_SHORE, linewidths=0.6), autolim=False)


def _window(middle: float, span: float, lowest: float, whole: float) -> tuple[float, float]:
    span = min(span, whole)
    start = min(max(middle - span / 2, lowest), lowest + whole - span)
    return start, start + span


def _degrees(value: float, signs: str) -> str:
    value = round(value - 360 if value > 180 else value, 6)
    return f"{abs(value):g}\N{DEGREE SIGN}" + ("" if value % 180 == 0 else signs[int(value < 0)])


def _flags(look: Look) -> list[tuple[Mask, str]]:
    return [
        (flags, colour) for flags, colour in ((look.doubted, DOUBTED), (look.damaged, DAMAGED)) if flags.any()
    ]


def _mark_flags(axes: Axes, look: Look, middles: Floats, width: float, sideways: bool) -> None:
    """Tint the flagged rows, and mark them in the margin, where even one of thousands shows."""
    for flags, colour in _flags(look):
        pool = -(-len(flags) // 1000)
        pooled = np.logical_or.reduceat(flags, np.arange(0, len(flags), pool))
        changes = np.flatnonzero(np.diff(pooled, prepend=False, append=False)) * pool
        for first, end in np.minimum(changes, len(flags)).reshape(-1, 2):
            start, stop = middles[first] - width / 2, middles[end - 1] + width / 2
            span = axes.axvspan if sideways else axes.axhspan
            span(start, stop, color=colour, alpha=0.3, linewidth=0.5)
            span(start, stop, 1.004, 1.03 if sideways else 1.016, color=colour, clip_on=False, linewidth=1)


def _label_rows(axis: Any, look: Look) -> None:
    def label(number: float, _: Any) -> str:
        row = round(number) - 1
        known = look.time is not None and 0 <= row < len(look.time) and not np.isnat(look.time[row])
        clock = f"\n{str(look.time[row])[11:19]}" if known and look.time is not None else ""
        return f"{number:,.0f}{clock}"

    axis.set_major_locator(
        MaxNLocator(
            4 if look.is_strip and axis.axis_name == "y" else 7,
            integer=True,
            steps=[1, 2, 5, 10],
            min_n_ticks=1,
        )
    )
    axis.set_major_formatter(FuncFormatter(label))
    axis.set_label_text(printable(look.schema.dims[0]) + ("" if look.time is None else " and time (UTC)"))


def _days(look: Look) -> Floats | None:
    """Every row's place on a time axis, or None if the times would not make one."""
    if look.time is None:
        return None
    rows = np.flatnonzero(~np.isnat(look.time))
    if len(rows) < max(2, 0.9 * len(look.time)):
        return None
    days = date2num(look.time[rows])
    steps = np.diff(days)
    if steps.min() < 0 or not 0 < days[-1] - days[0] < 20 * len(days) * np.median(steps):
        return None
    return np.interp(np.arange(len(look.damaged)), rows, days)


def _spans_decades(values: Floats) -> bool:
    if not values.size:
        return False
    least, middle, most = np.percentile(values, (1, 50, 99))
    return bool(least > 0 and most > 200 * least and most > 5 * middle)


def _fit_scale(axes: Axes, look: Look) -> None:
    """Junk in a flagged row must not flatten the rest."""
    values = look.sound_values
    if _spans_decades(values):
        axes.set_yscale("log")
        _plain_decades(axes.yaxis)
        axes.set_ylim(values[values > 0].min() / 1.5, values.max() * 1.5)
    elif values.size and (margin := 0.06 * float(np.ptp(values))) > 1e-9 * np.abs(values).max():
        axes.set_ylim(float(values.min()) - margin, float(values.max()) + margin)


def _colouring(look: Look) -> dict[str, Any]:
    values = look.sound_values
    low, high = np.percentile(values, (0.5, 99.5)) if values.size else (0, 1)
    if low == high:
        low, high = values.min(), values.max()
    name = look.choice.name
    palette = next((each for start, each in _PALETTES.items() if name.startswith(start)), "viridis")
    norm = LogNorm(low, high) if low > 0 and _spans_decades(values) else Normalize(low, high)
    return {"cmap": palette if look.is_image else "viridis", "norm": norm}


def _colour_bar(axes: Axes, drawn: Any, look: Look) -> None:
    if look.sound_values.size:
        bar = axes.figure.colorbar(drawn, ax=axes, label=_quantity(look), pad=0.025, fraction=0.04, aspect=25)
        if isinstance(drawn.norm, LogNorm):
            _plain_decades(bar.ax.yaxis)
        elif (look.sound_values % 1 == 0).all():
            bar.set_ticks(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _plain_decades(axis: Any) -> None:
    """The usual labels of a logarithmic axis need mathematical text, which is switched off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _quantity(look: Look) -> str:
    units = look.schema.attrs.get("units", "1")
    words = [look.choice.name.replace("_", " "), *([] if units == "1" else [f"({units})"])]
    words = [textwrap.shorten(printable(each), 40, placeholder="...") for each in words]
    return (" " if look.is_image or len("".join(words)) < 26 else "\n").join(words)
