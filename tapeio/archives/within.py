"""Archives inside a tape file or a member, which may be compressed."""

from __future__ import annotations

import contextlib
import importlib
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tapeio.archives import contents
from tapeio.archives.decks import IEBUPDTE
from tapeio.archives.format import ArchiveFormat, Member, ReadAhead
from tapeio.common.findings import Findings, Place
from tapeio.containers.items import Record
from tapeio.image.opening import open_image
from tapeio.image.stream import Stream
from tapeio.image.tape_image import LOOSE, TapeImage
from tapeio.records.datasets import TapeDataSet

MAX_DEPTH = 3
MAX_GROWTH = 100
GROWTH_ALLOWANCE_BYTES = 256 << 20

_MAGIC = re.compile(rb"(\x1f\x8b\x08)|(BZh[1-9]1AY&SY)|(\xfd7zXZ\0)|(\x1f\x9d[\x09-\x10\x89-\x90])")
_LIBRARIES: tuple[tuple[str, dict[str, Any]], ...] = (
    ("gzip", {}),
    ("bz2", {}),
    ("lzma", {"format": 1}),  # FORMAT_XZ, or the zeros that fill a block pass for the start of an older .lzma
    ("uncompresspy", {"warn_truncation": False}),  # it has no end mark, and a true cut shows in the archive
)
# Asking every format about every member is slow. All but cpio's text forms and XMIT open with many NULs.
_OPENS_WITHOUT_NULS = re.compile(rb"07070|..\xc9\xd5\xd4\xd9", re.DOTALL)
_FEWEST_NULS = 12
_GLANCE_BYTES = 512
_HEAD_BYTES = 1 << 15
_PIECE_BYTES = 1 << 12  # a decompressor that meets damage loses the piece that was asked for
_DECK_FORMATS = {"iebupdte": IEBUPDTE}


@dataclass
class Inner:
    """The archives in one file, and what reading them has met."""

    archives: list[contents.Archive]
    findings: Findings = field(default_factory=Findings)


class Nesting:
    """Opens the archives inside one run's files, and keeps them within the limits on depth and size."""

    def __init__(self, tapes: Sequence[TapeImage]) -> None:
        self._room = MAX_GROWTH * sum(tape.data_bytes for tape in tapes) + GROWTH_ALLOWANCE_BYTES
        self._read, self._depth = ReadAhead(), 0

    def may_hold(self, member: Member) -> bool:
        """A quick look at a member's start, which rules out most."""
        if not member.extents or member.kind != "file" or member.is_nameless:
            return False
        offset, length, stream, position = member.extents[0]
        start = self._read(stream, position, min(length, _GLANCE_BYTES)).tobytes()
        return not offset and bool(
            _FEWEST_NULS <= start.count(0) < len(start)
            or _MAGIC.match(start)
            or _OPENS_WITHOUT_NULS.match(start)
        )

    @staticmethod
    def as_member(data_set: TapeDataSet) -> Member | None:
        """A data set that no format claims, as a file to look into, if it may be compressed or a deck."""
        start = data_set.parts[0].blocks.read(0, 8 * _GLANCE_BYTES).tobytes()
        if not (_MAGIC.search(start, 0, 20) or IEBUPDTE.bid([Record(start)])):  # descriptors may come first
            return None
        name = data_set.name or f"tape file {data_set.parts[0].number}"
        stream, member = contents.records_of(data_set, Findings()), Member(name, (name,), 0)
        member.add(stream, 0, stream.size)
        if stream.bad_count or any(part.miscounted for part in data_set.parts):
            member.suffer("it is damaged")
        return member

    @contextlib.contextmanager
    def opened(
        self, member: Member, stream: Stream, findings: Findings, is_tape_file: bool
    ) -> Iterator[Inner]:
        """The archives in a file, if any. Their findings join the tape's when the block ends.

        A broken archive that was saved whole as a member is no damage to the tape, so its errors become warnings.
        """
        inner, place = Inner([]), stream.place(member.position)
        formats = contents.installed() | (_DECK_FORMATS if is_tape_file else {})
        self._depth += 1
        with contextlib.ExitStack() as stack:
            if self._is_archive(member, formats):
                self._open(inner, member, formats, stack)
            yield inner
        self._depth -= 1
        _pass_on(inner.findings, findings, member.name, place, "error" if is_tape_file else "warning")

    def _is_archive(self, member: Member, formats: Mapping[str, ArchiveFormat]) -> bool:
        head = bytearray()
        with contextlib.suppress(_Broken):
            for piece in self._pieces(member):
                head += piece
                if len(head) >= _HEAD_BYTES:
                    break
        opening = [Record(head)]
        return bool(head) and any(format.bid(opening) for format in formats.values())

    def _open(
        self, inner: Inner, member: Member, formats: Mapping[str, ArchiveFormat], stack: contextlib.ExitStack
    ) -> None:
        import tempfile

        action = "left it packed; give that file to `tapeio unpack`"
        if self._depth > MAX_DEPTH:
            inner.findings.warning("left-packed", f"archives lie more than {MAX_DEPTH} deep", action)
            return
        doubt = f"it lies in {member.name}, which is damaged" if member.faults else None
        file: Any = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        try:
            for piece in self._pieces(member):
                self._room -= file.write(piece)
                if self._room < 0:
                    message = f"the archives within come to over {MAX_GROWTH} times the tape's size"
                    inner.findings.warning("left-packed", message, action)
                    return
        except _Broken as broken:
            inner.findings.error(
                "compression-damaged", f"its compression is damaged: {broken}", "read what came out"
            )
            # What comes before a cut is sound. Other damage may lie anywhere before the place where it shows.
            if not isinstance(broken.__cause__, EOFError):
                doubt = f"it lies in {member.name}, which is damaged"
        file.seek(0)
        tape = stack.enter_context(open_image(file, LOOSE))
        inner.archives = contents.find_archives([tape], inner.findings, formats)[0]
        for archive in inner.archives:
            archive.within, archive.doubt = member.name, doubt

    def _pieces(self, member: Member) -> Iterator[bytes]:
        """A member's bytes, without their compression."""
        file = io.BufferedReader(member.opened(self._read), _HEAD_BYTES)
        magic = _MAGIC.match(file.peek())
        if not magic:
            yield from iter(lambda: file.read(_HEAD_BYTES), b"")
            return
        name, options = _LIBRARIES[(magic.lastindex or 1) - 1]
        library = importlib.import_module(name)
        plain = None
        try:
            plain = library.open(file, **options)
            read = plain.read if magic[4] else plain.read1  # which gives all that came before a fault
            yield from iter(lambda: read(_PIECE_BYTES), b"")
        except Exception as error:  # each library has its own kinds
            if magic[4] and plain:
                # uncompresspy decodes 64 KiB at a time. With no more input, it gives what it had before the fault.
                file.seek(member.size)
                yield plain.read()
            # What fills the last block out is no damage. gzip and xz have checked their stream by then.
            file.seek(max(0, member.size - 16))
            is_padded_xz = (
                isinstance(error, EOFError) and magic[3] and file.read().rstrip(b"\0").endswith(b"YZ")
            )
            if "Not a gzipped file" not in str(error) and not is_padded_xz:
                raise _Broken(str(error)) from error


class _Broken(Exception):
    """The compression is damaged. All that could be read has been given."""


def _pass_on(found: Findings, findings: Findings, name: str, place: Place, worst: Any) -> None:
    """Report an inner archive's findings at the place of the file that holds it."""
    for finding in found.listed:
        message = f"in {name}: {finding.message}"
        finding = finding._replace(message=message, offset=place.offset, file=place.file, block=place.block)
        if finding.severity == "error" and worst == "warning":
            finding = finding._replace(severity=worst, code="inner-archive-damaged")
        findings.add(finding)
