"""What the Unix formats share: names, and kinds of file."""

from __future__ import annotations

import stat
from typing import Literal

_Kind = Literal["file", "folder", "symlink", "special"]
_KINDS: dict[int, _Kind] = {stat.S_IFREG: "file", stat.S_IFDIR: "folder", stat.S_IFLNK: "symlink"}


def kind_of(mode: int) -> _Kind:
    return _KINDS.get(mode & 0o170000, "special")


def path_parts(name: str) -> tuple[str, ...]:
    return tuple([part for part in name.split("/") if part not in ("", ".")])


def unix_text(data: bytes) -> str:
    """A name that a NUL may end, as UTF-8 or else Latin-1."""
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")
