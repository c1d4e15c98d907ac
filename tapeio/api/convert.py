"""`tapeio.convert`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, Literal, cast, get_args

from tapeio.api.arguments import check_choice
from tapeio.api.opening import Reel, opened
from tapeio.api.per_input import Keywords, PerInput
from tapeio.api.results import FindingList, Progress, WrittenImage, no_progress
from tapeio.common.errors import TapeError
from tapeio.common.text import DATA_SUFFIXES
from tapeio.containers import container_named
from tapeio.containers.base import WriteOptions
from tapeio.disk.output import PathLike
from tapeio.image.writing import container_for
from tapeio.recovery.convert import Change
from tapeio.recovery.convert import convert as write_converted

CHUNK_SIZES = range(4096, 65536)
COMPRESSIONS = ("zlib", "bzip2")


def image_suffix(keywords: Keywords) -> str:
    """The extension for images in the container that the keyword `to` names."""
    return next(iter(container_named(keywords.get("to") or "simh").extensions), ".tap")


def _check(keywords: Keywords) -> None:
    target = container_named(keywords["to"] or "simh").name
    _write_options(target, keywords["parity"], keywords["chunk_size"], keywords["compression"])


@PerInput(check=_check, suffix=image_suffix)
def convert(
    source: Reel,
    output: PathLike,
    to: str | None = None,
    *,
    force: bool = False,
    allow_loss: bool = False,
    parity: Literal["odd", "even", "strip"] | None = None,
    description: str | None = None,
    chunk_size: int | None = None,
    compression: str | None = None,
    container: str | None = None,
    block_size: int | None = None,
    progress: Progress = no_progress,
) -> WrittenImage:
    """Write a tape in another container, and prove it by reading it back.

    Args:
        source: A path, a binary file object or an open tape.
        output: The image to write.
        to: Its container. By default the extension decides, else it is "simh".
        force: Replace an output that exists.
        allow_loss: Write even what the container cannot hold whole. Each loss is a finding.
        parity: Give 7-track frames this parity in bit 6, or strip it.
        description: Text to start a SIMH image with, as a description record.
        chunk_size: The longest AWS or HET chunk, from 4096 to 65535 bytes.
        compression: How HET blocks are compressed: "zlib", the default, or "bzip2".
        container: As for `tapeio.open`.
        block_size: As for `tapeio.open`.
        progress: Is called with the bytes done and their total.

    Returns:
        What `tapeio convert --json` prints: the new image's counts, and the findings.

    Raises:
        TapeError: The source is no image, the container cannot hold it, or the output cannot be written.
    """
    target = container_named(container_for(output, to))
    options = _write_options(target.name, parity, chunk_size, compression)
    with opened(source, container, block_size) as tape:
        written = write_converted(
            tape,
            output,
            target,
            allow_loss=allow_loss,
            force=force,
            parity=parity,
            description=description,
            options=options,
            advance=progress,
        )
    findings = tape.findings
    findings.extend(written.findings)
    if to is None and (suffix := Path(output).suffix.lower()) in DATA_SUFFIXES:
        findings.warning(
            "output-is-image",
            f"{output} is a tape image, not a {suffix} file",
            "wrote it all the same; for the data on the tape, use `tapeio decode` or `tapeio extract`",
        )
    result = {"output": os.fspath(output), **written._asdict(), "findings": FindingList(findings)}
    return cast(WrittenImage, result)


def _write_options(
    target: str, parity: str | None, chunk_size: int | None, compression: str | None
) -> WriteOptions | None:
    """Check the arguments against the target container. None if they leave everything as it is by default."""
    check_choice("parity", parity, get_args(Change))
    check_choice("compression", compression, COMPRESSIONS)
    if chunk_size is not None and chunk_size not in CHUNK_SIZES:
        raise TapeError(f"the chunk size cannot be {chunk_size!r}; give 4096 to 65535 bytes")
    if chunk_size and target not in ("aws", "het"):
        raise TapeError(f"--chunk-size is for aws and het, not {target}; leave it out")
    if compression and target != "het":
        raise TapeError(f"--compression is for het, not {target}; leave it out, or give --to het")
    given: dict[str, Any] = {"chunk_size": chunk_size, "compression": compression}
    given = {name: value for name, value in given.items() if value}
    return WriteOptions(**given) if given else None
