"""Drawing a quick look as an image, a series or a map. This needs matplotlib, so import it late."""

from __future__ import annotations

import contextlib
import os
import textwrap
import warnings
from collections.abc import Iterator
from typing import IO, Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import FuncNorm, ListedColormap, LogNorm, Normalize
from matplotlib.dates import ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tapeio.common.arrays import Floats, Mask
from tapeio.common.text import plural, printable
from tapeio.views.byte_rows import ByteRows
from tapeio.views.globe import coastlines, extent, footprints, on_globe, western_edge, wrapped
from tapeio.views.look import Look

_STYLE: Any = {
    "text.parse_math": False,  # a dollar sign in a tape's text is a dollar sign
    "text.hinting": "no_hinting",  # text is then as wide at any size and resolution
    "font.size": 9.5,
    "axes.edgecolor": "#8a94a0",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "svg.hashsalt": "tapeio",
}
_LONGEST_LINE = 180
_DOT = "  \N{MIDDLE DOT}  "
# Inches.
_WIDTH, _HEIGHT, _STRIP_HEIGHT, _LINE = 10, 6.2, 3.8, 0.22
DAMAGED, DOUBTED, MISSING = "#e5243b", "#ff9f1c", "#a8a29e"
_GROUND, _SHORE = "#ebe9e4", "#3f3a34"
# Cold cloud and bright cloud are both white, as forecasters expect.
_PALETTES = {"brightness_temperature": "Blues", "antenna_temperature": "Blues", "reflectance": "Blues_r"}
_MOST_MAP_COLUMNS = 300


def draw(look: Look, *, as_map: bool = False, title: str | None = None, scale: float = 1) -> Figure:
    """An image for a scanner; otherwise a series, over its track if there is one. `scale` shrinks all but text."""
    with _quietly_styled():
        height = _STRIP_HEIGHT if look.is_strip and not as_map else _HEIGHT
        figure = Figure((_WIDTH * scale, height * scale), layout="constrained")
        if as_map:
            _draw_map(top := figure.add_subplot(), look)
        elif look.is_image:
            _draw_image(top := figure.add_subplot(), look)
        elif look.is_located:
            top, bottom = figure.subplots(2, height_ratios=(6, 5))
            _draw_series(top, look)
            _draw_map(bottom, look)
        else:
            _draw_series(top := figure.add_subplot(), look)
        if not look.sound_values.size:
            top.text(0.5, 0.5, "every value is missing", transform=top.transAxes, ha="center", fontsize=13)
        _add_words(figure, look, title)
    return figure


def draw_bytes(rows: ByteRows, name: str, title: str | None = None) -> Figure:
    """A record in each row, coloured by its bytes. Columns count from 1, as in a codebook."""
    with _quietly_styled():
        figure = Figure((_WIDTH, _HEIGHT), layout="constrained")
        axes = figure.add_subplot(facecolor=MISSING)
        height, width = rows.values.shape
        top = rows.first - 0.5
        edges = (0.5, width * rows.column_step + 0.5, top + height * rows.row_step, top)
        # Common values get more of the palette, so that small numbers and text both show their grain.
        counts = np.bincount(rows.values[~rows.absent], minlength=256) + rows.values.size / 1000
        ranks, every = np.cumsum(counts) - counts / 2, np.arange(256)
        norm = FuncNorm((lambda x: np.interp(x, every, ranks), lambda y: np.interp(y, ranks, every)), 0, 255)
        colours = matplotlib.colormaps["viridis"](norm(every), bytes=True)[rows.values]
        colours[rows.absent] = 0
        axes.imshow(colours, extent=edges, aspect="auto", interpolation="nearest")
        ticks = np.unique(np.rint(norm.inverse(np.linspace(0, 1, 7))))
        scale = ScalarMappable(norm, "viridis")
        figure.colorbar(scale, ax=axes, label="value", ticks=ticks, pad=0.025, fraction=0.04, aspect=25)
        for axis, label in ((axes.xaxis, "byte"), (axes.yaxis, "record")):
            axis.set_label_text(label)
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 4, 5, 10], min_n_ticks=1))
        _mark_flags(axes, [(rows.bad, DAMAGED)], np.arange(len(rows.bad)) + float(rows.first), 1, False)
        usual = "mostly " * bool(rows.absent[:-1].any())
        parts = [f"{plural(len(rows.bad), 'record')}, {usual}of {plural(rows.length, 'byte')}: {rows.basis}"]
        steps = ((rows.row_step, "records"), (rows.column_step, "bytes"))
        parts += [f"1 in {step:,} {what} drawn" for step, what in steps if step > 1]
        parts += [f"{rows.bad.sum():,} damaged, in red"] if rows.bad.any() else []
        _add_heading(figure, [*filter(None, [title]), name, _DOT.join(parts)])
    return figure


def save(figure: Figure, file: IO[bytes], kind: str = "png", dpi: int = 120) -> None:
    """Write the picture with no date in it, so that a rerun gives the same file."""
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    with _quietly_styled():
        figure.savefig(file, format=kind, dpi=dpi, metadata=undated.get(kind))


@contextlib.contextmanager
def _quietly_styled() -> Iterator[None]:
    """Apply our style, and silence matplotlib: odd data, such as a letter that its font lacks, still draws well."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def headline(look: Look) -> str:
    dataset = look.choice.dataset
    known = [dataset.product.attrs.get(name, "unknown") for name in ("platform", "instrument")]
    maker = " ".join(str(each) for each in known if each != "unknown") or dataset.format.name
    what = str(look.schema.attrs.get("long_name", look.choice.name))
    return ", ".join([f"{maker}: {textwrap.shorten(what, 75, placeholder='...')}", *look.picked])


def _particulars(look: Look) -> str:
    dataset = look.choice.dataset
    parts = [f"{os.path.basename(dataset.tape.name)}, data set {dataset.number}", look.choice.group]
    parts.append(plural(len(look.damaged), look.schema.dims[0]))
    if look.time is not None and len(times := look.time[~np.isnat(look.time)]):
        first, last = (str(moment)[:19].replace("T", " ") for moment in times[[0, -1]])
        parts.append(f"{first} to {last.removeprefix(first[:11])} UTC")
    if look.step > 1:
        parts.append(f"1 in {look.step:,} drawn")
    return _DOT.join(filter(None, parts))


def _add_heading(figure: Figure, lines: list[str]) -> None:
    pitch = _LINE / figure.get_figheight()
    for index, line in enumerate(lines):
        style: Any = {"color": "#4b5563"} if index else {"size": 12, "weight": "bold"}
        words = printable(line)
        words = words if len(words) <= _LONGEST_LINE else f"{words[: _LONGEST_LINE - 3]}..."
        text = figure.text(0.012, 1 - pitch * (index + 1.15), words, **style)
        if (excess := text.get_window_extent().width / (0.96 * figure.bbox.width)) > 1:
            text.set_fontsize(float(text.get_fontsize()) / excess)
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - pitch * (len(lines) + 0.7)))  # type: ignore[union-attr, call-arg]


def _add_words(figure: Figure, look: Look, title: str | None) -> None:
    _add_heading(figure, [*filter(None, [title]), headline(look), _particulars(look)])
    row = printable(look.schema.dims[0])
    keys = [
        Patch(color=colour, label=f"{plural(int(flags.sum()), row)} {meaning}")
        for flags, colour, meaning in (
            (look.damaged, DAMAGED, "from a bad block, or damaged"),
            (look.doubted, DOUBTED, "in doubt"),
        )
        if flags.any()
    ]
    if look.is_image and np.isnan(look.values).any():
        keys.append(Patch(color=MISSING, label="no value"))
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=3)


def _draw_image(axes: Axes, look: Look) -> None:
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
    _mark_flags(axes, _flags(look), np.arange(scans) + 1.0, 1, sideways)
    _colour_bar(axes, image, look)


def _draw_series(axes: Axes, look: Look) -> None:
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
    _mark_flags(axes, _flags(look), places + (period / 2 if look.is_sequence else 0), period, sideways=True)


def _draw_map(axes: Axes, look: Look) -> None:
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


def _mark_flags(
    axes: Axes, kinds: list[tuple[Mask, str]], middles: Floats, width: float, sideways: bool
) -> None:
    """Tint the flagged rows, and mark them in the margin, where even one of thousands shows."""
    for flags, colour in kinds:
        pool = -(-len(flags) // 1000)
        pooled = np.logical_or.reduceat(flags, np.arange(0, len(flags), pool))
        changes = np.flatnonzero(np.diff(pooled, prepend=False, append=False)) * pool
        for first, end in np.minimum(changes, len(flags)).reshape(-1, 2):
            start, stop = middles[first] - width / 2, middles[end - 1] + width / 2
            span = axes.axvspan if sideways else axes.axhspan
            span(start, stop, color=colour, alpha=0.3, linewidth=0.5)
            span(start, stop, 1.004, 1.03 if sideways else 1.016, color=colour, clip_on=False, linewidth=2)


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
    """Fit the vertical axis to the unflagged rows, since junk in a flagged row would flatten them."""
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
    """Label a logarithmic axis in plain numbers. Powers of ten need mathematical text, which `_STYLE` turns off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _quantity(look: Look) -> str:
    units = look.schema.attrs.get("units", "1")
    words = [look.choice.name.replace("_", " "), *([] if units == "1" else [f"({units})"])]
    words = [textwrap.shorten(printable(each), 40, placeholder="...") for each in words]
    return (" " if look.is_image or len("".join(words)) < 26 else "\n").join(words)
