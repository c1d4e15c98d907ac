"""Unwrapping gzip, bzip2, xz and zip, known by their first bytes. What precedes any damage is kept."""

from __future__ import annotations

import contextlib
import io
import re
import zlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.limits import MAX_COMPRESSION_DEPTH, MAX_SIDECAR_BYTES
from tapeio.disk.source import CHUNK_BYTES, Source, Spool

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo

SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
# A decompressor that meets damage loses all the output of that call, so it is fed a little at a time.
_FEED_BYTES = 1 << 12
_ZIP_MAGIC = re.compile(rb"PK\x03\x04")
_NOT_ZERO = re.compile(rb"[^\0]")


class _Damaged(Exception):
    """The compressed data cannot be read any further."""


class _GzipDecompressor:
    """zlib's gzip decompressor, with the interface that those of bz2 and lzma share."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(zlib.MAX_WBITS | 16)
        self.needs_input = True

    def decompress(self, data: bytes, max_length: int) -> bytes:
        plain = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.needs_input = len(plain) < max_length
        return plain

    def __getattr__(self, name: str) -> Any:
        return getattr(self._zlib, name)


def _decompress_streams(
    source: Source, decompressor: Callable[[], Any], errors: type[Exception]
) -> Iterator[bytes]:
    """Decompress streams that follow one another, with any zero padding between them."""
    position = 0
    while following := _NOT_ZERO.search(source.data, position):
        position = following.start()
        member = decompressor()
        while not member.eof:
            feed = source.data[position : position + _FEED_BYTES] if member.needs_input else b""
            if member.needs_input and not feed:
                raise _Damaged("it is cut short")
            position += len(feed)
            source.touch(len(feed))
            try:
                yield member.decompress(feed, CHUNK_BYTES)
            except errors as error:
                raise _Damaged(f"{error}, near its byte {position:,}") from error
        position -= len(member.unused_data)


def _gzip(source: Source) -> Iterator[bytes]:
    return _decompress_streams(source, _GzipDecompressor, zlib.error)


def _bzip2(source: Source) -> Iterator[bytes]:
    import bz2

    return _decompress_streams(source, bz2.BZ2Decompressor, OSError)


def _xz(source: Source) -> Iterator[bytes]:
    import lzma

    return _decompress_streams(source, lambda: lzma.LZMADecompressor(memlimit=1 << 30), lzma.LZMAError)


class _SourceFile(io.RawIOBase):
    """A seekable file over a source, for zipfile."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._position = 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        position = offset + (0, self._position, self._source.size)[whence]
        if position < 0:
            raise OSError("an offset points before the start of the file")
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        data = self._source.data[self._position : self._position + size if size >= 0 else None]
        self._position += len(data)
        self._source.touch(len(data))
        return data


@contextlib.contextmanager
def _zip_members(source: Source) -> Iterator[tuple[ZipFile, list[ZipInfo]]]:
    """The archive and its files, a raw image's sidecar last."""
    import zipfile

    try:
        with zipfile.ZipFile(_SourceFile(source)) as archive:
            files = [
                member
                for member in archive.infolist()
                if not member.is_dir() and not re.search(r"^__MACOSX/|(^|/)\.DS_Store$", member.filename)
            ]
            yield archive, sorted(files, key=_is_sidecar)
    except TapeError:
        raise
    except Exception as error:  # zipfile lets the errors of struct and of every codec through
        raise _Damaged(str(error) or "it is cut short") from error


def _is_sidecar(member: ZipInfo) -> bool:
    return member.filename.lower().endswith(".tdr")


def _zip(source: Source) -> Iterator[bytes]:
    with _zip_members(source) as (archive, files):
        if [_is_sidecar(member) for member in files] not in ([False], [False, True]):
            names = ", ".join(member.filename for member in files[:5])
            raise TapeError(
                f"{source.name} is a zip archive of {len(files)} files ({names}), not of one image; "
                "unzip it and name the image"
            )
        with archive.open(files[0]) as file:
            while chunk := file.read1(_FEED_BYTES):  # type: ignore[attr-defined]
                yield chunk


def zipped_sidecar(source: Source) -> bytes | None:
    """The sidecar in a zip archive that holds a raw image."""
    if _ZIP_MAGIC.match(source.data):
        with contextlib.suppress(_Damaged), _zip_members(source) as (archive, files):
            if len(files) == 2 and _is_sidecar(files[1]):
                with archive.open(files[1]) as file:
                    return file.read(MAX_SIDECAR_BYTES + 1)
    return None


_WRAPPERS = {
    "gzip": (re.compile(rb"\x1f\x8b\x08[\x00-\x1f]"), _gzip),
    "bzip2": (re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"), _bzip2),
    "xz": (re.compile(rb"\xfd7zXZ\x00"), _xz),
    "zip": (_ZIP_MAGIC, _zip),
}


def unwrap(source: Source, findings: Findings) -> tuple[Source, list[str]]:
    """The source without its compression, and the names of the wrappers, outermost first."""
    wrappers: list[str] = []
    while name := next((name for name, (magic, _) in _WRAPPERS.items() if magic.match(source.data)), None):
        if len(wrappers) == MAX_COMPRESSION_DEPTH:
            raise TapeError(
                f"{source.name} is compressed more than {MAX_COMPRESSION_DEPTH} times over; unpack it first"
            )
        spool = Spool(source.name)
        _, decompress = _WRAPPERS[name]
        try:
            for chunk in decompress(source):
                spool.add(chunk)
        except _Damaged as damage:
            if not spool.size:
                raise TapeError(
                    f"{source.name} is a {name} file that cannot be unpacked: {damage}; fetch another copy"
                ) from damage
            findings.error(
                "compression-damaged",
                f"the {name} wrapper is damaged: {damage}",
                f"read the {spool.size:,} bytes that came out, which its checksum does not vouch for",
            )
        source = spool.finish(source.path)
        wrappers.append(name)
    return source, wrappers
