"""Unwrapping gzip, bzip2, xz, zstd, zip and tar, known by their first bytes. What precedes any damage is kept."""

from __future__ import annotations

import contextlib
import io
import re
import zlib
from collections.abc import Callable, Generator, Iterator
from functools import partial
from itertools import count, islice
from typing import TYPE_CHECKING, Any, NamedTuple

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.limits import MAX_COMPRESSION_DEPTH, MAX_SIDECAR_BYTES
from tapeio.disk.source import CHUNK_BYTES, Source, Spool

if TYPE_CHECKING:
    from tarfile import TarFile, TarInfo
    from zipfile import ZipFile, ZipInfo

SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip", ".tar", ".tgz")
_MOST_WINDOW_BYTES = 1 << 30
_TRAILER_BYTES = 8
# A decompressor that meets damage loses all the output of that call, so it is asked for a little at a time.
_FEED_BYTES = 1 << 12
NOT_ZERO = re.compile(rb"[^\0]")
_LEFT_BY_DESKTOPS = re.compile(r"^__MACOSX/|(^|/)(\.DS_Store|\._[^/]*)$")
_MOST_MEMBERS = 16
_TAR_BLOCK = 512
_TAR_CHECKSUM = slice(148, 156)


class Damaged(Exception):
    """The wrapper is damaged. Whatever could be read has been given."""


def unwrap(
    source: Source, findings: Findings, opens_tar: Callable[[Source], bool] = lambda tar: False
) -> tuple[Source, list[str]]:
    """The source without its wrappers, and their names, outermost first.

    A tar may be a wrapper or the data itself, so `opens_tar` is asked.
    """
    wrappers: list[str] = []
    while (name := _wrapper_of(source)) and (name != "tar" or opens_tar(source)):
        if len(wrappers) == MAX_COMPRESSION_DEPTH:
            raise TapeError(
                f"{source.name} is compressed more than {MAX_COMPRESSION_DEPTH} times over; unpack it first"
            )
        spool = Spool(source.name)
        try:
            for chunk in (
                _decompress_streams(source, _CODECS[name]) if name in _CODECS else only_member(source)
            ):
                spool.add(chunk)
        except Damaged as damage:
            if not spool.size:
                raise TapeError(
                    f"{source.name} is a {name} file that cannot be unpacked: {damage}; fetch another copy"
                ) from damage
            findings.error(
                "compression-damaged",
                f"the {name} wrapper is damaged: {damage}",
                f"read the {spool.size:,} bytes that came out, which no checksum vouches for",
            )
        source = spool.finish(source.path)
        wrappers.append(name)
    return source, wrappers


def _wrapper_of(source: Source) -> str | None:
    codecs = (name for name, codec in _CODECS.items() if codec.magic.match(source.data))
    return bundle_kind(source) or next(codecs, None)


# Compressed streams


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


class _ZstdDecompressor:
    """zstandard's decompressor with that interface. It takes no limit on its output; a small feed sets one."""

    needs_input = True

    def __init__(self) -> None:
        import zstandard

        self._zstd = zstandard.ZstdDecompressor(max_window_size=_MOST_WINDOW_BYTES).decompressobj()

    def decompress(self, data: bytes, max_length: int) -> bytes:
        return self._zstd.decompress(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._zstd, name)


def _bzip2() -> Any:
    import bz2

    return bz2.BZ2Decompressor()


def _xz() -> Any:
    import lzma

    return lzma.LZMADecompressor(memlimit=_MOST_WINDOW_BYTES)


class _Codec(NamedTuple):
    magic: re.Pattern[bytes]
    decompressor: Callable[[], Any]
    feed_bytes: int = _FEED_BYTES


_CODECS = {
    "gzip": _Codec(re.compile(rb"\x1f\x8b\x08[\x00-\x1f]"), _GzipDecompressor),
    "bzip2": _Codec(re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"), _bzip2),
    "xz": _Codec(re.compile(rb"\xfd7zXZ\x00"), _xz),
    # A skippable frame may come first. 1 kB of zstd unpacks to 32 MiB at most.
    "zstd": _Codec(re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"), _ZstdDecompressor, 1 << 10),
}


def _decompress_streams(source: Source, codec: _Codec) -> Iterator[bytes]:
    """Decompress streams that follow one another, with any zero padding between them."""
    position, damage = 0, None
    while following := NOT_ZERO.search(source.data, position):
        position, fault = yield from _decompress_stream(source, codec, following.start())
        if fault:
            damage = damage or fault
            # If only the checksum at the stream's end was wrong, the next stream starts right behind it.
            heads = range(position, position + _TRAILER_BYTES)
            position = next((head for head in heads if codec.magic.match(source.data, head)), source.size)
    if damage:
        raise Damaged(damage)


def _decompress_stream(
    source: Source, codec: _Codec, start: int, failed_call: int | None = None
) -> Generator[bytes, None, tuple[int, str | None]]:
    """Decompress one stream, and return where it ended and what was wrong with it.

    A call that fails gives none of its output. So the stream is then run again, and from that call on it goes a
    byte at a time.
    """
    stream, position, calls = codec.decompressor(), start, count()
    while not stream.eof:
        call = next(calls)
        bytewise = failed_call is not None and call >= failed_call
        feed_bytes, most = (1, 1) if bytewise else (codec.feed_bytes, CHUNK_BYTES)
        feed = source.read(position, position + feed_bytes) if stream.needs_input else b""
        if stream.needs_input and not feed:
            return position, "it is cut short"
        position += len(feed)
        try:
            plain = stream.decompress(feed, most)
        except Exception as error:  # each codec has its own kind
            if failed_call is None:
                return (yield from _decompress_stream(source, codec, start, call))
            return position, f"{error}, near its byte {position:,}"
        if bytewise or failed_call is None:
            yield plain
    return position - len(stream.unused_data), None


# Bundles: zip and tar. One is a wrapper if it holds one image, with its sidecar if that is raw.


class BundledFile(NamedTuple):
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
    """Either "zip" or "tar", or None for any other file. The oldest tars have no signature, so the checksum tells."""
    header = source.data[:_TAR_BLOCK]
    if header.startswith(b"PK\x03\x04"):
        return "zip"
    stated = re.fullmatch(rb" *([0-7]+)[ \0]*", header[_TAR_CHECKSUM])
    summed = sum(header) - sum(header[_TAR_CHECKSUM]) + 8 * ord(" ")
    return "tar" if stated and len(header) == _TAR_BLOCK and int(stated[1], 8) == summed else None


def members(source: Source) -> list[BundledFile]:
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


def _zip_members(source: Source) -> Iterator[BundledFile]:
    import zipfile

    archive = zipfile.ZipFile(_SourceFile(source))
    for entry in archive.infolist():
        if not entry.is_dir():
            yield BundledFile(entry.filename, partial(_zip_chunks, archive, entry))


def _zip_chunks(archive: ZipFile, entry: ZipInfo) -> Iterator[bytes]:
    import copy

    # zipfile would withhold the last bytes of a file whose checksum is wrong, so the check is made here.
    unchecked, checksum = copy.copy(entry), 0
    del unchecked.CRC
    with _reporting(), archive.open(unchecked) as file:
        while chunk := file.read1(_FEED_BYTES):  # type: ignore[attr-defined]
            checksum = zlib.crc32(chunk, checksum)
            yield chunk
    if checksum != entry.CRC:
        raise Damaged("its checksum is wrong")


def _tar_members(source: Source) -> Iterator[BundledFile]:
    import tarfile

    archive = tarfile.TarFile(fileobj=_SourceFile(source))
    with contextlib.suppress(tarfile.ReadError):  # a cut shows when the member is read
        for entry in archive:
            if entry.isfile():
                yield BundledFile(entry.name, partial(_tar_chunks, source, archive, entry))
    # tarfile takes a damaged header for the end of the archive, which would hide the files behind it.
    if NOT_ZERO.search(source.data, archive.offset, archive.offset + 2 * _TAR_BLOCK):
        yield BundledFile(f"a damaged one at offset {archive.offset:,}", lambda: iter(()))


def _tar_chunks(source: Source, archive: TarFile, entry: TarInfo) -> Iterator[bytes]:
    with _reporting():
        if entry.issparse() and (file := archive.extractfile(entry)):
            yield from iter(partial(file.read, _FEED_BYTES), b"")
            return
    # tarfile would withhold the last bytes of a file that is cut, so they are read in place.
    end = entry.offset_data + entry.size
    for start in range(entry.offset_data, min(end, source.size), CHUNK_BYTES):
        yield source.read(start, min(end, start + CHUNK_BYTES))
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
        data = self._source.read(self._position, self._position + size if size >= 0 else self._source.size)
        self._position += len(data)
        return data
