"""`tapeio.info` and `tapeio.verify`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, TypedDict, cast

from tapeio.api.opening import Reel, check_format_keywords, checked_format, opened
from tapeio.api.per_input import PerInput
from tapeio.api.results import FindingList, Progress, TapeContents, no_progress
from tapeio.common.errors import NotATape
from tapeio.containers.tpc_evidence import may_be_tpc
from tapeio.decoding.format import Format
from tapeio.disk.output import PathLike
from tapeio.image.tape_image import TapeImage
from tapeio.inspection.summary import has_clues, require_recognised, summarise

_TPC_SIGNS = "it has some signs of a damaged TPC image"
_TPC_REMEDY = "try --container tpc"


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


@PerInput(check=check_format_keywords, rejudges=True)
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
            with _naming_tpc(tape, container):
                require_recognised(tape, summary)
        elif not (summary["formats"] or summary["archives"] or summary["other_formats"]) and _is_tpc_like(
            tape, container
        ):
            tape.findings.info("container-unclear", _TPC_SIGNS, f"read it as a loose file; {_TPC_REMEDY}")
    return cast(Info, summary | {"findings": FindingList(tape.findings)})


@PerInput(check=check_format_keywords, rejudges=True)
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
    with (
        opened(source, container, block_size, recfm=options.get("recfm")) as tape,
        _naming_tpc(tape, container),
    ):
        summary = check_everything(tape, format, options, progress)
    return cast(Verified, summary | {"findings": FindingList(tape.findings)})


def _is_tpc_like(tape: TapeImage, container: str | None) -> bool:
    return tape.loose and not container and may_be_tpc(tape.source)


@contextlib.contextmanager
def _naming_tpc(tape: TapeImage, container: str | None) -> Iterator[None]:
    try:
        yield
    except NotATape as error:
        if not _is_tpc_like(tape, container):
            raise
        raise NotATape(f"{error}. As {_TPC_SIGNS}, {_TPC_REMEDY}") from None
