"""Which format the user's options ask for. Every command comes here, so the layouts are imported late."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tapeio.common.errors import TapeError
from tapeio.decoding.format import Format
from tapeio.decoding.registry import flag_of, installed
from tapeio.disk.output import PathLike
from tapeio.image.tape_image import LOOSE
from tapeio.records.recfm import LOOSE_KINDS, RecordFormat

# The options that go with a layout, and what each needs.
LAYOUT_OPTIONS = {
    "names": "--fortran-format",
    "compiler": "a copybook, with --layout",
    **dict.fromkeys(("code", "recfm", "lrecl", "encoding"), "--layout or --fortran-format"),
}


def choose_format(
    format: str | Format | None, layout: PathLike | None, options: Mapping[str, Any]
) -> str | Format | None:
    """The format that is named or described, or None to have it detected."""
    ways = {"--format": format, "--layout": layout, "--fortran-format": options.get("fortran_format")}
    if len(given := [flag for flag, value in ways.items() if value is not None]) > 1:
        raise TapeError(f"{given[0]} and {given[1]} were both given; give one of them")
    if layout is not None:
        from tapeio.decoding.user_layout.loading import load_layout

        format = load_layout(layout, options.get("compiler"), options.get("encoding"))
    elif given == ["--fortran-format"]:
        from tapeio.decoding.user_layout.loading import fortran_format

        format = fortran_format(options["fortran_format"], options.get("names"))
    candidates = [format] if isinstance(format, Format) else installed().formats.values()
    taken = {option.name for each in candidates for option in each.options}
    if unused := [name for name in LAYOUT_OPTIONS if options.get(name) is not None and name not in taken]:
        raise TapeError(
            f"{flag_of(unused[0])} needs {LAYOUT_OPTIONS[unused[0]]}; give that too, or leave it out"
        )
    return format


def choose_container(container: str | None, block_size: int | None, recfm: str | None) -> str | None:
    """Fortran's length words would pass for the framing of a SIMH image, so a loose file's format rules that out."""
    is_loose = recfm and RecordFormat.parse(recfm).kind in LOOSE_KINDS and not block_size
    return container or (LOOSE if is_loose else None)
