"""Unwrapping gzip, bzip2, xz, zstd, zip and tar, known by their first bytes. What precedes any damage is kept."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable, Generator, Iterator
from itertools import count
from typing import Any, NamedTuple

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.limits import MAX_COMPRESSION_DEPTH
from tapeio.disk.bundles import FEED_BYTES, NOT_ZERO, Damaged, bundle_kind, only_member
from tapeio.disk.source import CHUNK_BYTES, Source, Spool

SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip", ".tar", ".tgz")
_MOST_WINDOW_BYTES = 1 << 30
_TRAILER_BYTES = 8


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
    feed_bytes: int = FEED_BYTES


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
        feed = source.data[position : position + feed_bytes] if stream.needs_input else b""
        if stream.needs_input and not feed:
            return position, "it is cut short"
        position += len(feed)
        source.touch(len(feed))
        try:
            plain = stream.decompress(feed, most)
        except Exception as error:  # each codec has its own kind
            if failed_call is None:
                return (yield from _decompress_stream(source, codec, start, call))
            return position, f"{error}, near its byte {position:,}"
        if bytewise or failed_call is None:
            yield plain
    return position - len(stream.unused_data), None


def _wrapper_of(source: Source) -> str | None:
    codecs = (name for name, codec in _CODECS.items() if codec.magic.match(source.data))
    return bundle_kind(source) or next(codecs, None)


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
