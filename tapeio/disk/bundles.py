"""The files inside a zip or a tar. Such a bundle is a wrapper if it holds one image, with its sidecar if it is raw."""

from __future__ import annotations

import contextlib
import io
import re
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from tapeio.common.errors import TapeError
from tapeio.common.limits import MAX_SIDECAR_BYTES
from tapeio.disk.source import CHUNK_BYTES, Source

if TYPE_CHECKING:
    from tarfile import TarFile, TarInfo
    from zipfile import ZipFile, ZipInfo

# A decompressor that meets damage loses all the output of that call, so it is asked for a little at a time.
FEED_BYTES = 1 << 12
NOT_ZERO = re.compile(rb"[^\0]")
_LEFT_BY_DESKTOPS = re.compile(r"^__MACOSX/|(^|/)(\.DS_Store|\._[^/]*)$")
_MOST_MEMBERS = 16
_TAR_BLOCK = 512
_TAR_CHECKSUM = slice(148, 156)


class Damaged(Exception):
    """The wrapper is damaged. Whatever could be read has been given."""


class Member(NamedTuple):
    name: str
    chunks: Callable[[], Iterator[bytes]]

    @property
    def is_sidecar(self) -> bool:
        return self.name.lower().endswith(".tdr")

    def head(self, size: int) -> bytes:
        """The first bytes, or as many of them as can be read."""
        data = bytearray()
        with contextlib.suppress(Damaged):
            for chunk in self.chunks():
                data += chunk
                if len(data) >= size:
                    break
        return bytes(data[:size])


def bundle_kind(source: Source) -> str | None:
    """Whether the source is a "zip" or a "tar". The oldest tars have no signature, so the checksum tells."""
    header = source.data[:_TAR_BLOCK]
    if header.startswith(b"PK\x03\x04"):
        return "zip"
    stated = re.fullmatch(rb" *([0-7]+)[ \0]*", header[_TAR_CHECKSUM])
    summed = sum(header) - sum(header[_TAR_CHECKSUM]) + 8 * ord(" ")
    return "tar" if stated and len(header) == _TAR_BLOCK and int(stated[1], 8) == summed else None


def members(source: Source) -> list[Member]:
    """The first few files of a bundle, a sidecar last."""
    with _reporting():
        listed = _zip_members(source) if bundle_kind(source) == "zip" else _tar_members(source)
        files = islice((each for each in listed if not _LEFT_BY_DESKTOPS.search(each.name)), _MOST_MEMBERS)
        return sorted(files, key=lambda member: member.is_sidecar)


def only_member(source: Source) -> Iterator[bytes]:
    """The bytes of the one image in a bundle."""
    files = members(source)
    if [member.is_sidecar for member in files] not in ([False], [False, True]):
        count = f"{len(files)} or more" if len(files) == _MOST_MEMBERS else len(files)
        names = ", ".join(repr(member.name)[1:-1] for member in files)
        kind = bundle_kind(source)
        remedy = "unzip it" if kind == "zip" else "empty it with tar or `tapeio unpack --container loose`,"
        raise TapeError(
            f"{source.name} is a {kind} archive of {count} files ({names}), not of one image; "
            f"{remedy} and name the image"
        )
    return files[0].chunks()


def bundled_sidecar(source: Source) -> bytes | None:
    """The sidecar in a bundle that holds a raw image."""
    with contextlib.suppress(Damaged):
        if bundle_kind(source) and len(files := members(source)) == 2 and files[1].is_sidecar:
            # A damaged sidecar must not be used, so one that fits the limit is read to its checksum.
            text = files[1].head(MAX_SIDECAR_BYTES + 1)
            return text if len(text) > MAX_SIDECAR_BYTES else b"".join(files[1].chunks())
    return None


@contextlib.contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except TapeError:
        raise
    except Exception as error:  # zipfile and tarfile let the errors of struct and of every codec through
        raise Damaged(str(error) or "it is cut short") from error


def _zip_members(source: Source) -> Iterator[Member]:
    import zipfile

    archive = zipfile.ZipFile(_SourceFile(source))
    for entry in archive.infolist():
        if not entry.is_dir():
            yield Member(entry.filename, partial(_zip_chunks, archive, entry))


def _zip_chunks(archive: ZipFile, entry: ZipInfo) -> Iterator[bytes]:
    import copy

    # zipfile would withhold the last bytes of a file whose checksum is wrong, so the check is made here.
    unchecked, checksum = copy.copy(entry), 0
    del unchecked.CRC
    with _reporting(), archive.open(unchecked) as file:
        while chunk := file.read1(FEED_BYTES):  # type: ignore[attr-defined]
            checksum = zlib.crc32(chunk, checksum)
            yield chunk
    if checksum != entry.CRC:
        raise Damaged("its checksum is wrong")


def _tar_members(source: Source) -> Iterator[Member]:
    import tarfile

    archive = tarfile.TarFile(fileobj=_SourceFile(source))
    with contextlib.suppress(tarfile.ReadError):  # a cut shows when the member is read
        for entry in archive:
            if entry.isfile():
                yield Member(entry.name, partial(_tar_chunks, source, archive, entry))
    # tarfile takes a damaged header for the end of the archive, which would hide the files behind it.
    if NOT_ZERO.search(source.data, archive.offset, archive.offset + 2 * _TAR_BLOCK):
        yield Member(f"a damaged one at offset {archive.offset:,}", lambda: iter(()))


def _tar_chunks(source: Source, archive: TarFile, entry: TarInfo) -> Iterator[bytes]:
    with _reporting():
        if entry.issparse() and (file := archive.extractfile(entry)):
            yield from iter(partial(file.read, FEED_BYTES), b"")
            return
    # tarfile would withhold the last bytes of a file that is cut, so they are read in place.
    end = entry.offset_data + entry.size
    for start in range(entry.offset_data, min(end, source.size), CHUNK_BYTES):
        source.touch(CHUNK_BYTES)
        yield source.data[start : min(end, start + CHUNK_BYTES)]
    if end > source.size:
        raise Damaged("it is cut short")


class _SourceFile(io.RawIOBase):
    """A seekable file over a source, for zipfile and tarfile."""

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
