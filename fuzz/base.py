"""What a target is, and what the makers of seeds share."""

from __future__ import annotations

import io
import random
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from tapeio.containers import CONTAINERS
from tapeio.containers.base import WriteOptions
from tapeio.containers.items import TapeMark
from tapeio.containers.spans import spans_of_items
from tapeio.image.losses import Losses, fit

Items = Iterable[bytes | TapeMark]


class Target(NamedTuple):
    """A parser as a function of bytes.

    Attributes:
        feed: Parses an input.
        seeds: Makes small valid inputs.
        damage: Changes an input with knowledge of its fields. It takes the place of most changes to bytes.
    """

    feed: Callable[[bytes], object]
    seeds: Callable[[], list[bytes]]
    damage: Callable[[bytes, random.Random], bytes] | None = None


def image(items: Items, name: str = "simh", options: WriteOptions | None = None) -> bytes:
    """The bytes of an image in this container, or of its sidecar if it has one."""
    file, container = io.BytesIO(), CONTAINERS[name]
    writer = container.writer(file, options or WriteOptions())
    for spans in fit(spans_of_items(items), container, Losses(name)):
        writer.write(spans)
    return writer.sidecar("reel.raw") if container.has_sidecar else file.getvalue()


def with_tar_checksums(data: bytes) -> bytes:
    """The data with the checksum of each tar header made right, so that a changed header is still believed."""
    mended = bytearray(data)
    for match in re.finditer(b"ustar", data):
        if (start := match.start() - 257) >= 0:
            mended[start + 148 : start + 156] = b" " * 8
            mended[start + 148 : start + 156] = b"%06o\0 " % sum(mended[start : start + 512])
    return bytes(mended)
