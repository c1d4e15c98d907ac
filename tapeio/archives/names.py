"""Paths for the names on a tape: inside the output folder, allowed on Windows, and apart even where case is ignored."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

_LONGEST_NAME_BYTES = 240
_LONGEST_FOLDER_BYTES = 600
_FORBIDDEN = re.compile(r'[<>:"/\\|?*]|[. ]\Z')
# Windows' devices, and the folders that keep namesakes apart.
_RESERVED = re.compile(r"(con(in\$|out\$)?|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)|~\d+$", re.IGNORECASE)


def safe_name(name: str) -> str:
    """One part of a path, with `_` for each character that cannot stand in it. So `..` becomes `._`."""
    if not name.isprintable():
        name = "".join(character if character.isprintable() else "_" for character in name)
    name = _FORBIDDEN.sub("_", name.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore"))
    return f"_{name}" if not name or _RESERVED.match(name) else name


class Paths:
    """Hands out relative paths, never one twice. The second of a name goes in a folder `~2`, and so keeps its name."""

    def __init__(self) -> None:
        self._uses: Counter[tuple[str, str]] = Counter()
        self._folders: dict[tuple[str, str], str] = {}

    @property
    def folder_count(self) -> int:
        return len(self._folders)

    def file(self, parts: Sequence[str]) -> str:
        return self._new(self.folder(parts[:-1]), parts[-1] if parts else "")

    def folder(self, parts: Sequence[str]) -> str:
        """The folder's path, with a closing slash. Folders too deep for a file system are left out."""
        path = ""
        for name in parts:
            if (path, name) not in self._folders:
                if len(path.encode()) > _LONGEST_FOLDER_BYTES:
                    break
                self._folders[path, name] = self._new(path, name) + "/"
            path = self._folders[path, name]
        return path

    def _new(self, folder: str, name: str) -> str:
        name = safe_name(name)
        key = folder, unicodedata.normalize("NFC", name.upper().casefold())
        uses = self._uses[key] = self._uses[key] + 1
        return folder + name if uses == 1 else f"{folder}~{uses}/{name}"
