"""Safe paths for the files that come off a tape."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

from tapeio.common.text import safe_name

# Endings of the names that tapeio adds beside a file. No file from a tape gets such a path.
STORED, UNPACKED = ".stored", ".unpacked"

_LONGEST_FOLDER_BYTES = 600


class Paths:
    """Hands out safe relative paths, never one twice, even on a disk that ignores case.

    The second file of a name goes in a folder `~2`, and so keeps its name.
    """

    def __init__(self, root: str = "") -> None:
        self._root = root
        self._uses: dict[int, int] = {}  # by a path's hash, which takes less memory than the path
        self._folders: dict[tuple[str, str], str] = {}

    @property
    def folder_count(self) -> int:
        return len(self._folders)

    def file(self, parts: Sequence[str]) -> str:
        return self._new(self.folder(parts[:-1]), parts[-1] if parts else "")

    def folder(self, parts: Sequence[str]) -> str:
        """The folder's path, with a closing slash. Folders too deep for a file system are left out."""
        path = self._root
        for name in parts:
            if (path, name) not in self._folders:
                if len(path.encode()) > _LONGEST_FOLDER_BYTES:
                    break
                self._folders[path, name] = self._new(path, name) + "/"
            path = self._folders[path, name]
        return path

    def _new(self, folder: str, name: str) -> str:
        name = safe_name(name)
        folded = name.lower() if name.isascii() else unicodedata.normalize("NFC", name.upper().casefold())
        key = hash(folder + folded)
        uses = self._uses[key] = self._uses.get(key, folded.endswith((STORED, UNPACKED))) + 1
        return folder + name if uses == 1 else f"{folder}~{uses}/{name}"
