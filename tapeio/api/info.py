"""`tapeio.info` and `tapeio.verify`."""

from __future__ import annotations

from typing import Any, TypedDict, cast

from tapeio.api.opening import Reel, check_format_keywords, checked_format, opened
from tapeio.api.per_input import PerInput
from tapeio.api.results import FindingList, Progress, TapeContents, no_progress
from tapeio.decoding.format import Format
from tapeio.disk.output import PathLike
from tapeio.inspection.summary import has_clues, require_recognised, summarise


class Info(TapeContents):
    """What `tapeio info --json` prints. The manual's page on commands explains each key."""

    tracks: int | None
    parity: str | None
    frames: dict[str, Any] | None
    labels: dict[str, Any] | None
    hints: list[dict[str, Any]]
    not_decoded: list[dict[str, Any]]
    archives: list[dict[str, Any]]
    other_formats: list[dict[str, Any]]
    details: dict[str, Any]


class Checks(TypedDict):
    """Whether each group of checks passed. A loose file has no round trip."""

    framing: bool
    content: bool
    round_trip: bool | None


class Verified(Info):
    """What `tapeio verify --json` prints. `ok` is the verdict, and `sha256` the checksum of the content."""

    ok: bool
    sha256: str
    checks: Checks


@PerInput(check=check_format_keywords)
def info(
    source: Reel,
    format: str | Format | None = None,
    *,
    layout: PathLike | None = None,
    container: str | None = None,
    block_size: int | None = None,
    **options: Any,
) -> Info:
    """Tell what an image or a loose file is.

    The arguments are those of `tapeio.decode`.

    Returns:
        What `tapeio info --json` prints.

    Raises:
        TapeError: The source cannot be read, or is no image, is in no known format and shows no records.
    """
    format = checked_format(format, layout, options)
    with opened(source, container, block_size, recfm=options.get("recfm")) as tape:
        summary = summarise(tape, format, options)
        if not has_clues(summary):
            require_recognised(tape, summary)
    return cast(Info, summary | {"findings": FindingList(tape.findings)})


@PerInput(check=check_format_keywords)
def verify(
    source: Reel,
    format: str | Format | None = None,
    *,
    layout: PathLike | None = None,
    container: str | None = None,
    block_size: int | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Verified:
    """Check framing, parity, labels, blocking, the data format's own checks, and the round trip.

    The arguments are those of `tapeio.decode`. `progress` is called with the bytes done and their total.

    Returns:
        What `tapeio verify --json` prints. `ok` is the verdict, and `sha256` the checksum of the content.

    Raises:
        TapeError: The source cannot be read, or is neither an image nor in a known data format.
    """
    from tapeio.inspection.verify import verify as check_everything

    format = checked_format(format, layout, options)
    with opened(source, container, block_size, recfm=options.get("recfm")) as tape:
        summary = check_everything(tape, format, options, progress)
    return cast(Verified, summary | {"findings": FindingList(tape.findings)})
