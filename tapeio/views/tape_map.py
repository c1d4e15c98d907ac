"""The map of a reel, as shapes for a template to draw: files, block sizes, marks and damage along the tape."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any, NamedTuple

from tapeio.common.findings import Finding
from tapeio.common.text import plural
from tapeio.image.tape_image import TapeImage
from tapeio.views.stretches import STRETCHES, Stretches


class _Band(NamedTuple):
    top: float
    height: float


_LEFT = 92
_FILES, _SIZES, _MARKS, _DAMAGE = _Band(2, 30), _Band(46, 104), _Band(160, 16), _Band(186, 20)
_GROUND, _INK = "#8882", "currentColor"
_FILE_COLOURS = ("#35689f", "#5d8fc4")
_SIZE_COLOUR, _RANGE_COLOUR = "#5d8fc4", "#aac6e4"
_SEVERITY_COLOURS = {"warning": "#f0a020", "error": "#e5243b"}
_LETTER_WIDTH = 7.6


class MapShape(NamedTuple):
    """An SVG element: words if it has `text`, and otherwise a rectangle."""

    attributes: dict[str, Any]
    text: str | None = None
    tooltip: str = ""


def tape_map(tape: TapeImage, captions: Mapping[int, str]) -> dict[str, Iterable[MapShape]]:
    """The shapes by layer, or nothing for an empty tape. `captions` says what files hold, by file number."""
    if not len(tape.blocks) and not tape.tape_marks:
        return {}
    stretches = Stretches(tape)
    return {
        "lanes": _lanes(),
        "files": _files(tape, stretches, captions),
        "sizes": _sizes(stretches),
        "marks": _marks(stretches),
        "damage": _damage(tape, stretches),
        "scale": () if tape.loose else _scale(stretches),
    }


def _equal_stretches(values: list[Any]) -> Iterator[tuple[int, int, Any]]:
    """(start, width, value) for each series of neighbouring stretches that have one value."""
    start = 0
    for value, same in groupby(values):
        width = len(list(same))
        yield start, width, value
        start += width


def _box(x: float, width: float, band: _Band, colour: str, tooltip: str = "") -> MapShape:
    place = {"x": x, "y": round(band.top, 1), "width": width, "height": round(band.height, 1)}
    return MapShape(place | {"fill": colour}, tooltip=tooltip)


def _words(x: float, y: float, words: str, fill: str = _INK, **style: Any) -> MapShape:
    style = {name.replace("_", "-"): value for name, value in style.items()}
    return MapShape({"x": x, "y": round(y, 1), "fill": fill, **style}, words)


def _lanes() -> Iterator[MapShape]:
    yield from (_box(0, STRETCHES, lane, _GROUND) for lane in (_FILES, _SIZES, _MARKS, _DAMAGE))
    for name, lane in {"files": _FILES, "tape marks": _MARKS, "damage": _DAMAGE}.items():
        yield _words(-_LEFT, lane.top + lane.height / 2 + 4, name, font_weight=600)
    yield _words(-_LEFT, _SIZES.top + 46, "block", font_weight=600)
    yield _words(-_LEFT, _SIZES.top + 62, "bytes", font_weight=600)


def _files(tape: TapeImage, stretches: Stretches, captions: Mapping[int, str]) -> Iterator[MapShape]:
    for turn, (x, width, number) in enumerate(_equal_stretches(stretches.file.tolist())):
        if not number or not (blocks := len(tape.files[number - 1].blocks)):
            continue
        caption = captions.get(number, "")
        tooltip = ", ".join(filter(None, [f"file {number:,}", plural(blocks, "block"), caption]))
        yield _box(x, width, _FILES, _FILE_COLOURS[turn % 2], tooltip)
        room = int((width - 1) / _LETTER_WIDTH)
        caption = caption.removeprefix("reads as ")
        label = f"{number}: {caption}" if caption and room >= len(str(number)) + 8 else str(number)
        if len(str(number)) <= room:
            label = label if len(label) <= room else label[: room - 1] + "\N{HORIZONTAL ELLIPSIS}"
            yield _words(
                x + width / 2, _FILES.top + 19, label, "white", text_anchor="middle", pointer_events="none"
            )


def _sizes(stretches: Stretches) -> Iterator[MapShape]:
    """Bars on a logarithmic scale: dark up to a stretch's shortest block, and pale from there to its longest."""
    decades = max(2, math.ceil(math.log10(max(1, stretches.longest.max()) * 1.1)))
    top, height = _SIZES

    def bar(length: int) -> _Band:
        rise = max(2, height * math.log10(max(length, 1)) / decades)
        return _Band(top + height - rise, rise)

    for decade in range(1, decades + 1, 1 + decades // 7):
        y = bar(10**decade).top
        yield _box(0, STRETCHES, _Band(y, 0.6), "#8885")
        name = f"{10 ** (decade % 3)}{('', 'k', 'M', 'G')[decade // 3]}"
        yield _words(-6, y + 4, name, text_anchor="end", font_size=11, opacity=0.7)
    pairs = list(zip(stretches.shortest.tolist(), stretches.longest.tolist(), strict=True))
    for x, width, (shortest, longest) in _equal_stretches(pairs):
        if longest > shortest:
            yield _box(x, width, bar(longest), _RANGE_COLOUR, f"{shortest:,} to {longest:,} bytes")
            yield _box(x, width, bar(shortest), _SIZE_COLOUR)
        elif longest >= 0:
            yield _box(x, width, bar(longest), _SIZE_COLOUR, plural(longest, "byte"))


def _marks(stretches: Stretches) -> Iterator[MapShape]:
    for x, width, count in _equal_stretches(stretches.marks.tolist()):
        if count:
            yield _box(x, width + 0.6, _MARKS, _INK, plural(count * width, "tape mark"))


def _damage(tape: TapeImage, stretches: Stretches) -> Iterator[MapShape]:
    """Warnings, then errors over them. Every bad block shows, also past the findings that are kept."""
    findings = list(tape.findings)
    places = stretches.places(findings)
    for severity, colour in _SEVERITY_COLOURS.items():
        first: dict[int | None, Finding] = {}
        for place, finding in zip(places, findings, strict=True):
            if finding.severity == severity:
                first.setdefault(place, finding)
        marked = [x in first or (severity == "error" and bool(stretches.bad[x])) for x in range(STRETCHES)]
        for x, width, is_marked in _equal_stretches(marked):
            if is_marked:
                met = next((first[each] for each in range(x, x + width) if each in first), None)
                tooltip = f"{met.code} at {met.place}" if met else "bad blocks"
                yield _box(max(0, x - 1), width + 2, _DAMAGE, colour, tooltip)


def _scale(stretches: Stretches) -> Iterator[MapShape]:
    y = _DAMAGE.top + _DAMAGE.height
    yield _words(-_LEFT, y + 22, "blocks before", font_size=11, opacity=0.7)
    for x in range(0, STRETCHES + 1, STRETCHES // 5):
        anchor = "start" if x == 0 else "end" if x == STRETCHES else "middle"
        count = f"{stretches.blocks_before(x + (x == STRETCHES)):,}"
        yield _box(min(x, STRETCHES - 1), 1, _Band(y + 2, 6), "#888")
        yield _words(x, y + 22, count, text_anchor=anchor, font_size=11, opacity=0.7)
