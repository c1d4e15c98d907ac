"""A labelled quick look at a data set."""

from __future__ import annotations

import contextlib
import importlib.util
import os
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from tapeio.common.errors import TapeError
from tapeio.common.text import plural, printable
from tapeio.decoding.contents import DataSet
from tapeio.views.choice import choose
from tapeio.views.globe import on_globe
from tapeio.views.look import Look, take_look

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_MATPLOTLIB = 'pictures need matplotlib; run `pip install ".[plot]"` in the checkout of tapeio'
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
# Inches.
_WIDTH, _HEIGHT, _STRIP_HEIGHT, _LINE = 10, 6.2, 3.8, 0.22


def can_draw() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def look_at(
    datasets: Sequence[DataSet],
    variable: str | None = None,
    channel: str | None = None,
    *,
    as_map: bool = False,
) -> Look:
    """What to draw. If nothing was asked for and the usual variable could not be calibrated, the counts."""
    look = take_look(choose(datasets, variable, channel), one_column=as_map)
    if variable is None and not look.sound_values.size:
        with contextlib.suppress(TapeError):
            look = take_look(choose([look.choice.dataset], "counts", channel), one_column=as_map)
    if as_map and not _is_located(look):
        raise TapeError(
            f"{look.choice.dataset.tape.name} gives no positions for {look.choice.name}; leave out --map"
        )
    return look


def draw(look: Look, *, as_map: bool = False, title: str | None = None, scale: float = 1) -> Figure:
    """An image for a scanner; otherwise a series, over its track if there is one. `scale` shrinks all but text."""
    if not can_draw():
        raise TapeError(NO_MATPLOTLIB)
    from matplotlib.figure import Figure

    from tapeio.views import panels

    with _quietly_styled():
        height = _STRIP_HEIGHT if look.is_strip and not as_map else _HEIGHT
        figure = Figure((_WIDTH * scale, height * scale), layout="constrained")
        if as_map:
            panels.draw_map(top := figure.add_subplot(), look)
        elif look.is_image:
            panels.draw_image(top := figure.add_subplot(), look)
        elif _is_located(look):
            top, bottom = figure.subplots(2, height_ratios=(6, 5))
            panels.draw_series(top, look)
            panels.draw_map(bottom, look)
        else:
            panels.draw_series(top := figure.add_subplot(), look)
        if not look.sound_values.size:
            top.text(0.5, 0.5, "every value is missing", transform=top.transAxes, ha="center", fontsize=13)
        _add_words(figure, look, title)
    return figure


def save(figure: Figure, file: IO[bytes], kind: str = "png", dpi: int = 120) -> None:
    """No clock time goes in, so a rerun gives the same file."""
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    with _quietly_styled():
        figure.savefig(file, format=kind, dpi=dpi, metadata=undated.get(kind))


@contextlib.contextmanager
def _quietly_styled() -> Iterator[None]:
    """Odd data makes matplotlib warn, of a glyph that its font lacks for example, and still draw."""
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def _is_located(look: Look) -> bool:
    if look.latitude is None or look.longitude is None or look.latitude.shape != look.longitude.shape:
        return False
    return bool(np.isfinite(on_globe(look.latitude, look.longitude)[0]).any())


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
    return "  \N{MIDDLE DOT}  ".join(filter(None, parts))


def _add_words(figure: Figure, look: Look, title: str | None) -> None:
    from matplotlib.patches import Patch

    from tapeio.views.panels import DAMAGED, DOUBTED, MISSING

    lines = [title, headline(look), _particulars(look)] if title else [headline(look), _particulars(look)]
    pitch = _LINE / figure.get_figheight()
    for index, line in enumerate(lines):
        style: Any = {"color": "#4b5563"} if index else {"size": 12, "weight": "bold"}
        words = printable(line)
        words = words if len(words) <= _LONGEST_LINE else f"{words[: _LONGEST_LINE - 3]}..."
        text = figure.text(0.012, 1 - pitch * (index + 1.15), words, **style)
        if (excess := text.get_window_extent().width / (0.96 * figure.bbox.width)) > 1:
            text.set_fontsize(float(text.get_fontsize()) / excess)
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - pitch * (len(lines) + 0.7)))  # type: ignore[union-attr, call-arg]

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
