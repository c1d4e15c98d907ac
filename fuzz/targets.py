"""Every parser as a function of bytes, with seeds from the fixtures and the writers."""

from __future__ import annotations

import bz2
import gzip
import importlib
import io
import lzma
import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import tapeio
from tapeio.common.findings import Findings
from tapeio.containers import CONTAINERS, raw, sidecar
from tapeio.containers.base import WriteOptions
from tapeio.containers.items import TAPE_MARK, Block, Piece, TapeMark
from tapeio.disk.source import Source
from tapeio.image.losses import Losses, fit
from tapeio.image.round_trip import round_trip
from tapeio.image.tape_image import TapeImage
from tapeio.inspection.summary import summarise
from tapeio.inspection.survey import survey
from tapeio.records.blocking import with_length_words
from tapeio.records.creating import NewFile, tape_items
from tapeio.records.datasets import data_sets
from tapeio.records.extracting import Extraction, Style
from tapeio.records.textfiles import text_lines

Target = tuple[Callable[[bytes], None], Callable[[], list[bytes]]]
Items = Iterable[bytes | TapeMark]

FIXTURES = Path(__file__).resolve().parent.parent / "fixtures"
# Containers that share a reader share a target.
_DIALECTS = (("simh", "e11"), ("aws", "het"), ("tpc",), ("p7b",), ("tif",), ("faketape",))
_SEED_BYTES = 48_000
_FORMATS = ("F", "FB", "FBA", "V", "VB", "VBM", "VS", "VBS", "U", "D", "S", "RDW", "FORTRAN")
_LINES = [b"\x40\xc8\xc5\xd3\xd3\xd6 line" + bytes([240 + n]) * n * 3 for n in range(10)]
_FIXTURES_OF = {
    "avhrr-pod": ("avhrr_gac.tap", "avhrr_lac_reel*"),
    "avhrr-klm": ("avhrr_klm*", "avhrr_aapp*"),
    "hirs2": ("hirs2*", "tovs.tap"),
    "msu": ("msu*", "tovs.tap"),
    "ssu": ("ssu*", "tovs.tap"),
    "hirs3": ("hirs3*",),
    "hirs4": ("hirs4*",),
    "amsu-a": ("amsu_a*",),
    "atovs": ("atovs*",),
    "scr": ("nimbus5*",),
    "rut-s": ("nimbus7_rut_s*",),
    "rut-t": ("nimbus7_rut_t*",),
}


def _image(items: Items, name: str = "simh", options: WriteOptions | None = None) -> bytes:
    file, container = io.BytesIO(), CONTAINERS[name]
    writer = container.writer(file, options or WriteOptions())
    for piece in fit(map(Piece.of, items), container, Losses(name)):
        writer.write(piece)
    return writer.sidecar("reel.raw") if container.has_sidecar else file.getvalue()


def _read_whole(tape: TapeImage) -> None:
    assert sum(len(block) for block in tape.blocks) == tape.data_bytes
    # No container holds both a bad flag and a good block of no bytes.
    beyond_any = tape.bad_blocks and any(not (block or block.bad) for block in tape.blocks)
    assert tape.loose or beyond_any or round_trip(tape.pieces(), tape.container, Findings())


# Containers


def _container(dialects: tuple[str, ...], data: bytes) -> None:
    _read_whole(tapeio.open(io.BytesIO(data), dialects[len(data) % len(dialects)]))


def _container_seeds(*names: str) -> list[bytes]:
    frames = [bytes((n * 7 + k) % 63 + 1 for k in range(41)) for n in range(12)]
    tapes: list[Items] = [
        [*frames, TAPE_MARK, frames[0][:20], TAPE_MARK, TAPE_MARK],
        [frames[0] * 4, Block(frames[1], bad=True), Block(b"", bad=True), TAPE_MARK, TAPE_MARK, frames[2]],
    ]
    options = WriteOptions(), WriteOptions(chunk_size=16, compression="bzip2")
    return list(
        dict.fromkeys(_image(items, name, each) for name in names for items in tapes for each in options)
    )


def _detection(data: bytes) -> None:
    _read_whole(tapeio.open(io.BytesIO(data)))


def _detection_seeds() -> list[bytes]:
    images = [_container_seeds(name)[0] for name in CONTAINERS if name != "raw"]
    zipped = io.BytesIO()
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("reel.tap"), images[0], zipfile.ZIP_DEFLATED)
    wrapped = [gzip.compress(images[0], mtime=0), bz2.compress(images[0]), lzma.compress(images[0], preset=0)]
    return [*images, *wrapped, zipped.getvalue()]


def _sidecar(data: bytes) -> None:
    source = Source(bytes(range(256)) * 2, "reel.raw")
    _read_whole(TapeImage(source, raw.read_with_sidecar(source, sidecar.parse(data, "reel.tdr"))))


# Records


def _labels(data: bytes) -> None:
    tape = tapeio.open(io.BytesIO(data), "simh")
    survey(tape, Findings(), thorough=True)
    for data_set in data_sets([tape]):
        extraction = Extraction(
            data_set, data_set.record_format(), Style("text", carriage="apply"), Findings()
        )
        assert Path(extraction.file_name).name == extraction.file_name
        extraction.write(io.BytesIO())


def _label_seeds() -> list[bytes]:
    cards = [line.ljust(40, b"\x40") for line in _LINES]
    files = {
        "ibm": [NewFile(cards, "FBA", 40, 120, "CARDS"), NewFile(_LINES, "VBS", 0, 60, "SPANNED")],
        "ansi": [NewFile(_LINES, "D", 0, 120, "LINES"), NewFile(_LINES, "S", 0, 60, "SPANNED")],
        "bcd": [NewFile([bytes(range(1, 41))] * 4, "FB", 40, 80, "CARDS", "even")],
    }
    return [_image(tape_items(each, labels)) for labels, each in files.items()]


def _blocking(data: bytes) -> None:
    """The first byte picks the record format."""
    recfm = _FORMATS[data[0] % len(_FORMATS)] if data else "U"
    tape = tapeio.open(io.BytesIO(data[1:]), "loose" if recfm in ("RDW", "FORTRAN") else "simh")
    survey(tape, Findings(), thorough=True)
    for file in tape.files.with_blocks():
        records = file.records(recfm, 40 if recfm.startswith("F") and recfm != "FORTRAN" else None)
        assert sum(len(record) for record in records) <= file.data_bytes


def _blocking_seeds() -> list[bytes]:
    seeds = []
    for number, recfm in enumerate(_FORMATS):
        if recfm in ("RDW", "FORTRAN"):
            image = b"".join(with_length_words(_LINES, recfm.lower()))
        elif recfm.startswith("F"):
            cards = [line.ljust(40) for line in _LINES]
            image = _image(tape_items([NewFile(cards, recfm, 40, 40 if recfm == "F" else 120)]))
        else:
            image = _image(tape_items([NewFile(_LINES, recfm, 0, 64)]))
        seeds.append(bytes([number]) + image)
    return seeds


def _text(data: bytes) -> None:
    assert not any("\n" in line for line in text_lines(Source(data, "cards.txt")))


def _text_seeds() -> list[bytes]:
    return ["één\r\ntwo\fthree\n".encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-32")]


# Data formats


def _data_format(name: str, data: bytes) -> None:
    """The first byte says whether the rest is loose or a tape, and whether the format is named or detected."""
    choice = data[0] if data else 0
    container, format = "simh" if choice & 1 else "loose", name if choice & 2 else None
    if format:
        summarise(tapeio.open(io.BytesIO(data[1:]), container), format)
    for _ in tapeio.decode(io.BytesIO(data[1:]), format, container=container):
        pass


def _format_seeds(name: str) -> list[bytes]:
    seeds = []
    for path in sorted(path for pattern in _FIXTURES_OF[name] for path in FIXTURES.glob(pattern)):
        with tapeio.open(path) as tape:
            longest = max(tape.files, key=lambda file: file.data_bytes).blocks
            images = [longest.read(0, _SEED_BYTES).tobytes()]
            if not tape.loose:
                # Each file's first blocks and its last, which may be a trailer.
                files = ([*file.blocks[:2], *file.blocks[2:][-1:], TAPE_MARK] for file in tape.files[:3])
                images.append(_image(item for file in files for item in file))
        seeds += [bytes([framed | named]) + image for framed, image in enumerate(images) for named in (0, 2)]
    return seeds


TARGETS: dict[str, Target] = {
    **{names[0]: (partial(_container, names), partial(_container_seeds, *names)) for names in _DIALECTS},
    "sidecar": (_sidecar, partial(_container_seeds, "raw")),
    "detection": (_detection, _detection_seeds),
    "labels": (_labels, _label_seeds),
    "blocking": (_blocking, _blocking_seeds),
    "text": (_text, _text_seeds),
    **{name: (partial(_data_format, name), partial(_format_seeds, name)) for name in _FIXTURES_OF},
}
for _path in sorted(Path(__file__).parent.glob("targets_*.py")):
    TARGETS |= importlib.import_module(f"fuzz.{_path.stem}").TARGETS
