"""The bytes, text and checksum of each file that is unpacked; and the two uses of them that need no folder."""

from __future__ import annotations

import hashlib
import io
import shutil
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice
from types import SimpleNamespace
from typing import Any, BinaryIO

from tapeio.archives.format import Member, ReadAhead
from tapeio.archives.listing import Inventory, Output
from tapeio.archives.text import Verdict, is_ebcdic, write_text
from tapeio.common.errors import TapeError
from tapeio.records.evidence import ebcdic_page

# Only holes and false headers can make files larger than the tape that holds them.
MAX_GROWTH = 10
GROWTH_ALLOWANCE_BYTES = 64 << 20

_MAY_BE_BRACKETS = frozenset("[]Ý¨¢!")
_LINES_FOR_PAGE, _COLUMNS_FOR_PAGE = 10_000, 256

Outputs = Generator[Output, None, None]


class _Growth:
    """Adds up the files' sizes, since a false header could fill the disk."""

    def __init__(self, inventory: Inventory) -> None:
        self._source, self._picked = inventory.tapes[0].name, bool(inventory.choices.only)
        self._held = sum(tape.data_bytes for tape in inventory.tapes)
        self._room = MAX_GROWTH * self._held + GROWTH_ALLOWANCE_BYTES
        self._largest: tuple[int, Member | None] = 0, None

    def has_room(self, output: Output) -> bool:
        """Add a file's size if it fits. With `--only`, a size that the header claims and the tape lacks is ignored."""
        member = output.member
        size = member.size if self._picked else max(member.size, member.claimed_size)
        if output.holder:  # `Nesting` has counted an inner archive's bytes, so only the holes are new
            size = member.size - sum(extent.length for extent in member.extents)
        if size > self._largest[0]:
            self._largest = size, member
        has_room = size <= self._room
        self._room -= size * has_room
        return has_room

    def check(self, output: Output) -> None:
        if not self.has_room(output):
            size, largest = self._largest
            assert largest
            remedy = (
                "give --only '*' to unpack what is there"
                if size > largest.size
                else "pick the others with --only"
            )
            raise TapeError(
                f"the files in {self._source} claim over {MAX_GROWTH} times the {self._held:,} bytes that it holds, "
                f"and {largest.name} claims {size:,}; {remedy}"
            )


class Copier:
    """Gives an output's stored form and its text, and notes its checksum."""

    def __init__(self, inventory: Inventory) -> None:
        self.choices, self.findings, self.read = inventory.choices, inventory.findings, ReadAhead()
        self.growth = _Growth(inventory)

    def copy_stored(self, output: Output, write: Callable[[Any], object] = len) -> None:
        digest = hashlib.sha256() if self.choices.checksums else None

        def take(data: Any) -> None:
            write(data)
            if digest:
                digest.update(data)

        sink: Any = SimpleNamespace(write=take)
        if output.extraction:
            output.extraction.write(sink)
        else:
            shutil.copyfileobj(output.member.opened(self.read), sink)
        output.sha256 = digest.hexdigest() if digest else None

    def add_checksum(self, output: Output) -> None:
        """For a member. One piece with no hole is the usual case, and is spared the setting up of a file."""
        extents = output.member.extents
        if len(extents) == 1 and not extents[0].offset and extents[0].length < 1 << 20:
            _, length, stream, position = extents[0]
            output.sha256 = hashlib.sha256(self.read(stream, position, length)).hexdigest()
        else:
            self.copy_stored(output)

    def copy_text(self, output: Output, file: BinaryIO) -> Verdict:
        """Write a member's text, if it is text. Where its code is not known, that is its own bytes."""
        member, asked = output.member, self.choices.code
        if not (member.text and output.archive):
            return None

        def stored() -> Any:
            return io.BufferedReader(member.opened(self.read))

        code = own = output.archive.format.code
        if is_asked := bool(asked and is_ebcdic(asked) == is_ebcdic(own)):
            code = asked or ""
        if not code:
            nowhere: Any = SimpleNamespace(write=len)
            if write_text(member.text(stored(), code), nowhere) != "text":
                return None
            shutil.copyfileobj(stored(), file)
            return "text"
        bracketed: list[str] = []
        pieces = member.text(stored(), code)
        verdict = write_text(_noting(pieces, bracketed) if code == "cp037" and not is_asked else pieces, file)
        # The brackets show the EBCDIC page. They are sought in the text, since the stored bytes may be compressed.
        if (
            verdict
            and bracketed
            and (code := ebcdic_page(["".join(bracketed).encode(own, "replace")])) != own
        ):
            file.seek(0)
            file.truncate()
            verdict = write_text(member.text(stored(), code), file)
        place = output.outermost.stream.place(output.outermost.member.position)
        if verdict and code != own and not is_asked:
            message = f"{member.name} has its brackets where {code} has them"
            self.findings.info("code-detected", message, "read it so; --code overrides", place)
        if verdict == "mostly":
            message = f"some bytes of {member.name} are not text in {code}"
            self.findings.warning("not-text", message, "wrote its text, and kept the stored form too", place)
        return verdict


def _noting(pieces: Iterable[str], bracketed: list[str]) -> Iterator[str]:
    """Pass whole lines in cp037 on, and keep the first of those that have a bracket in some EBCDIC page."""
    for piece in pieces:
        if len(bracketed) < _LINES_FOR_PAGE and any(map(piece.__contains__, _MAY_BE_BRACKETS)):
            lines = (line for line in io.StringIO(piece) if not _MAY_BE_BRACKETS.isdisjoint(line))
            bracketed += (
                line[:_COLUMNS_FOR_PAGE] for line in islice(lines, _LINES_FOR_PAGE - len(bracketed))
            )
        yield piece


def measured(inventory: Inventory) -> Outputs:
    """The outputs with their checksums, and the sizes of the data sets. Nothing is written."""
    copier = Copier(inventory)
    for output in inventory:
        if output.extraction:
            copier.copy_stored(output)
            output.stored = output.stored if output.text == "mostly" else None
        elif inventory.choices.checksums and output.member.kind == "file":
            # Hashing a hole that a false header claims would never end.
            is_plain = len(output.member.extents) == 1 and not output.member.extents[0].offset
            if is_plain or copier.growth.has_room(output):
                copier.add_checksum(output)
        yield output


def printed(inventory: Inventory, file: BinaryIO) -> Outputs:
    """Write the files one after another. Those of an inner archive are left out unless a pattern picks them."""
    import tempfile

    copier = Copier(inventory)
    with tempfile.TemporaryFile() as text:
        for output in inventory:
            if output.member.kind == "symlink" and inventory.choices.only:
                message = f"{output.member.name} is a link to {output.member.link}"
                inventory.findings.warning("file-not-made", message, "printed nothing for it; pick that file")
            if output.member.kind != "file" or (output.holder and not inventory.choices.only):
                continue
            copier.growth.check(output)
            output.stored = None
            if output.text_extraction:
                output.text_extraction.write(file)
            elif inventory.choices.text and not output.extraction:
                text.seek(0)
                text.truncate()
                output.text = copier.copy_text(output, text)
                text.seek(0)
                if output.text:
                    shutil.copyfileobj(text, file)
            copier.copy_stored(output, len if output.text else file.write)
            yield output
