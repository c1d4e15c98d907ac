"""Writing an image: nothing is lost unasked, and the output is read back before it takes its name."""

from __future__ import annotations

import contextlib
import mmap
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.containers import CONTAINERS, container_named, detect
from tapeio.containers.base import Container, WriteOptions
from tapeio.containers.items import TapeMark
from tapeio.containers.spans import Spans, spans_of_items
from tapeio.disk.compression import SUFFIXES
from tapeio.disk.output import PathLike, output_file
from tapeio.disk.source import Source
from tapeio.image.compare import differences
from tapeio.image.digest import ContentDigest, content_sha256
from tapeio.image.losses import Losses, fit
from tapeio.image.raw_files import SIDECAR_SUFFIX, sidecar_path
from tapeio.image.round_trip import read_back
from tapeio.image.tape_image import TapeImage

Advance = Callable[[float, float | None], None]
# Gives the tape from its start, and notes what it changed. It is called twice: to write, and to check the output.
TapeReader = Callable[[Losses, Findings], Iterable[Spans]]


def write(
    path: PathLike,
    items: Iterable[bytes | TapeMark],
    container: str | None = None,
    *,
    force: bool = False,
    allow_loss: bool = False,
    inputs: Iterable[PathLike] = (),
) -> Findings:
    """Write blocks and tape marks as an image, and read it back to check it.

        tapeio.write("new.tap", [b"first", tapeio.Block(b"doubtful", bad=True), tapeio.TAPE_MARK])

    Args:
        path: The image to write.
        items: Blocks, as `bytes` or `Block`, and `TAPE_MARK`s, in tape order.
        container: The container's name. By default the one that the extension stands for, or else SIMH.
        force: Replace an existing file.
        allow_loss: Write even if the container cannot hold everything, instead of raising `TapeError`.
        inputs: Files that must not be replaced, even with `force`.

    Returns:
        The findings, which list each loss.
    """
    target = container_named(container_for(path, container))
    destination = Destination(path, target, force, inputs, allow_loss)
    return destination.write_once(spans_of_items(items)).findings


def container_for(path: PathLike, to: str | None = None) -> str:
    """The container to write: the one named, else the one that the extension stands for, else SIMH."""
    suffix = Path(path).suffix.lower()
    if suffix in (*SUFFIXES, SIDECAR_SUFFIX):
        what = (
            "a sidecar, which is written beside the data" if suffix == SIDECAR_SUFFIX else "a compressed file"
        )
        plain = Path(path).stem.removesuffix(".tap") + ".tap"
        raise TapeError(f"{path} is the name of {what}; name a plain image, such as {plain}")
    by_extension = (name for name, container in CONTAINERS.items() if suffix in container.extensions)
    return to or next(by_extension, "simh")


class Written(NamedTuple):
    """What an image was found to hold when it was read back."""

    container: str
    blocks: int
    bad_blocks: int
    tape_marks: int
    data_bytes: int
    findings: Findings


@dataclass
class Destination:
    """An image to be written."""

    path: PathLike
    container: Container
    force: bool = False
    inputs: Iterable[PathLike] = ()
    allow_loss: bool = False
    options: WriteOptions = field(default_factory=WriteOptions)

    def write(
        self, tape: TapeReader, total_bytes: int | None = None, advance: Advance | None = None
    ) -> Written:
        losses, findings = Losses(self.container.name), Findings()
        with self._files() as (file, sidecar_file):
            fitted = fit(tape(losses, findings), self.container, losses)
            sidecar = self._write_spans(reporting(fitted, total_bytes, advance), losses, file, sidecar_file)
            findings.extend(losses.findings)
            return self._check_read_back(file, sidecar, findings, lambda copy: self._difference(tape, copy))

    def write_once(self, tape: Iterable[Spans]) -> Written:
        """Write a tape that can be iterated only once. The read-back is compared by checksum."""
        losses, digest = Losses(self.container.name), ContentDigest()

        def difference(copy: TapeImage) -> str | None:
            return None if content_sha256(copy.spans()) == digest.hexdigest() else "its checksum differs"

        with self._files() as (file, sidecar_file):
            sidecar = self._write_spans(
                digest.passing(fit(tape, self.container, losses)), losses, file, sidecar_file
            )
            return self._check_read_back(file, sidecar, losses.findings, difference)

    def copy(self, image: Source, tape: TapeReader) -> Written:
        """Write an image that is already in this container."""
        with self._files() as (file, _):
            for chunk in image.chunks():
                file.write(chunk.data)
            return self._check_read_back(
                file, b"", Findings(), lambda copy: self._difference(tape, copy, fitted=False)
            )

    @contextlib.contextmanager
    def _files(self) -> Iterator[tuple[BinaryIO, BinaryIO | None]]:
        inputs = list(self.inputs)
        with contextlib.ExitStack() as stack:
            # The sidecar appears first: the data file is what says that the image is whole.
            file = stack.enter_context(output_file(self.path, force=self.force, inputs=inputs))
            sidecar = None
            if self.container.has_sidecar:
                path = sidecar_path(Path(self.path))
                sidecar = stack.enter_context(output_file(path, force=self.force, inputs=inputs))
            yield file, sidecar

    def _write_spans(
        self, tape: Iterable[Spans], losses: Losses, file: BinaryIO, sidecar_file: BinaryIO | None
    ) -> bytes:
        """Write the tape, and return the sidecar's text if there is one."""
        writer = self.container.writer(file, self.options)
        for spans in tape:
            # After a loss the rest is only looked through, so that the refusal lists every loss.
            if self.allow_loss or not losses:
                writer.write(spans)
        if losses and not self.allow_loss:
            other = "another container" if self.container.holds_extras else "simh (.tap) instead"
            raise TapeError(
                f"{self.path} was not written: {losses.summary()}; write {other}, or give --allow-loss"
            )
        if sidecar_file is None:
            return b""
        sidecar = writer.sidecar(Path(self.path).name)
        sidecar_file.write(sidecar)
        return sidecar

    def _difference(self, tape: TapeReader, copy: TapeImage, fitted: bool = True) -> str | None:
        ignored = Losses("")
        expected = tape(ignored, Findings())
        expected = fit(expected, self.container, ignored) if fitted else expected
        found = next(differences(expected, copy.spans(), ("the input", "the output")), None)
        return found and f"at {found.place}, {found.message}"

    def _check_read_back(
        self,
        file: BinaryIO,
        sidecar: bytes,
        findings: Findings,
        difference: Callable[[TapeImage], str | None],
    ) -> Written:
        file.flush()
        name = self.container.name
        empty = not os.fstat(file.fileno()).st_size
        image = Source(
            b"" if empty else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), os.fspath(self.path)
        )
        with read_back(self.container, image, sidecar) as copy:
            if fault := difference(copy):
                raise TapeError(
                    f"{self.path} was not written: as {name} it does not read back the same ({fault}); "
                    "write simh (.tap) instead, or check the disk"
                )
            if not (empty or sidecar or _is_detected(image, self.container)):
                message = f"the content of {self.path} does not show that it is {name}"
                findings.warning("container-unclear", message, f"wrote it; read it with --container {name}")
            return Written(
                name, len(copy.blocks), copy.bad_blocks, copy.tape_marks, copy.data_bytes, findings
            )


def _is_detected(image: Source, container: Container) -> bool:
    try:
        winner, _ = detect(image) or (None, None)
    except TapeError:
        return False
    return winner is not None and winner.name in (container.name, container.dialect_of)


def reporting(tape: Iterable[Spans], total: int | None, advance: Advance | None) -> Iterator[Spans]:
    """The same spans. `advance` is told how many bytes have gone by."""
    done = 0
    for spans in tape:
        done += int(spans.lengths.sum())
        if advance:
            advance(done, total)
        yield spans
