"""The SIMH image of a capture, kept in step with its journal."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from tapeio.capture.journal import (
    Journal,
    JournalEntry,
    describe,
    marks_and_blocks,
    place_after,
    replaced,
    trailing,
)
from tapeio.common.errors import TapeError
from tapeio.common.findings import Place
from tapeio.common.limits import MAX_BLOCK_BYTES
from tapeio.disk.appending import AppendOnlyFile
from tapeio.disk.output import output_file, sync_folder
from tapeio.disk.source import CHUNK_BYTES
from tapeio.drives.base import Outcome, Read
from tapeio.drives.simh_reads import framed, whole_records


class CaptureImage:
    """An image being captured. Each record goes to the journal first, so all of the image can be checked later."""

    def __init__(self, path: Path, journal: Journal) -> None:
        self.path, self._journal, self._history = path, journal, journal.history
        self._file: AppendOnlyFile | None = None
        self._marks = self._blocks = 0

    @property
    def entries(self) -> list[JournalEntry]:
        return self._history.entries

    @property
    def next_place(self) -> Place:
        return Place(None, self._marks + 1, self._blocks + 1)

    @property
    def _size(self) -> int:
        return sum(entry.image_bytes for entry in self.entries)

    def reads(self) -> Iterator[Read]:
        with open(self.path, "rb") as file:
            yield from islice(whole_records(file), len(self.entries))

    def sha256(self) -> str:
        with open(self.path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def check_against_journal(self) -> None:
        """Check an earlier capture's image against its journal. Recovered blocks may still await `rewrite`."""
        history = self._history
        if history.rewriting and history.rewriting == self.sha256():
            self._note_rewritten()
        journalled, history.entries = history.entries, []
        with open(self.path, "rb") as file:
            for read in whole_records(file):
                entry, index = JournalEntry.of(read), len(self.entries)
                if index < len(journalled) and entry != journalled[index]:
                    break
                self.entries.append(entry)
            # A power cut can leave zeros, which read as tape marks. So drop final marks that the journal lacks.
            del self.entries[max(len(journalled), len(self.entries) - trailing(self.entries, Outcome.MARK)) :]
            self._check_rest(file, journalled[len(self.entries) :])
        self._marks, self._blocks = marks_and_blocks(self.entries)
        for index, entry in enumerate(self.entries[len(journalled) :], len(journalled)):
            self._journal.write("item", index=index, **entry.as_dict())

    def _check_rest(self, file: BinaryIO, missing: list[JournalEntry]) -> None:
        """Refuse a changed image. A crash leaves at most part of a record at the end, then zeros."""
        if missing:
            longest = missing[0].image_bytes - 4
            if file.seek(0, os.SEEK_END) < self._size + missing[0].image_bytes:
                return
        else:
            longest = MAX_BLOCK_BYTES if self.entries else 0
        file.seek(self._size + longest)
        if any(any(chunk) for chunk in iter(lambda: file.read(CHUNK_BYTES), b"")):
            raise TapeError(
                f"{self.path} differs from its journal at {place_after(self.entries, self._size)}, "
                "so it was changed or damaged; capture to a new image, and join the two with `tapeio merge`"
            )

    def drop_torn_record(self) -> None:
        if self.path.exists() and os.path.getsize(self.path) > self._size:
            self._open().cut(self._size)

    def _open(self) -> AppendOnlyFile:
        self._file = self._file or AppendOnlyFile(self.path)
        return self._file

    def append(self, read: Read) -> None:
        file, block = self._marks + 1, self._blocks + 1
        place = {"file": file} if read.outcome is Outcome.MARK else {"file": file, "block": block}
        self._journal.write("item", index=len(self.entries), **place, **describe(read))
        if self._file or self.path.exists():
            self._open().append(framed(read))
        else:
            # The image appears with its first record in it, since an empty file is no image.
            with output_file(self.path) as first:
                first.write(framed(read))
            sync_folder(self.path)
        self.entries.append(JournalEntry.of(read))
        self._marks, self._blocks = (file, 0) if read.outcome is Outcome.MARK else (self._marks, block)

    def rewrite(self) -> None:
        """Put recovered blocks in their places. The old image stays until the new one is whole."""
        if not self._history.pending:
            return
        self.close()
        digest = hashlib.sha256()
        with output_file(self.path.resolve(), force=True) as file:
            for read in replaced(self.reads(), self._history.pending, lambda read: read):
                record = framed(read)
                digest.update(record)
                file.write(record)
            self._journal.write("rewriting", sha256=digest.hexdigest())
            # After a power cut the new image is known only by this line, so it must reach the disk first.
            self._journal.sync()
        self._note_rewritten()

    def _note_rewritten(self) -> None:
        sync_folder(self.path)
        self._journal.write("rewritten")
        self._history.apply_pending()
        self._marks, self._blocks = marks_and_blocks(self.entries)

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()
