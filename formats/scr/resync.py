"""Finding the records in a stream, as blocks or end to end, whatever the damage.

A record is a pair of sync words (SS), its length (L), an identifier (I), data, an end mark (E) and a checksum (C):

    SS L I ........ E C SS L I ........ E C SS L I ...
       '------------^ the length is confirmed if it points to an end mark

Sound records are followed by their lengths, and checked in bulk. After damage no one sign is enough, since any word
may be wrong and data can look like sync words or an end mark. The tests named here are in
tests/formats/scr/test_damage.py.
"""

from __future__ import annotations

from collections.abc import Container, Iterator
from itertools import count, groupby
from operator import sub
from typing import NamedTuple

import numpy as np

from formats.scr.envelope_layout import (
    END_MARKS,
    HEAD_WORDS,
    IDENTIFIER_WORD,
    LENGTH_WORD,
    LONGEST,
    NUMBER_WORD,
    SHORTEST,
    TAIL_WORDS,
    Damage,
    RecordRun,
    ScrPacking,
    ScrRecord,
    Words,
    checksum_fits,
    confirmed_length,
    has_sync,
    identifier_at,
    rules_that_fit,
    sync_bytes,
)
from tapeio.decoding import Bytes, Integers, Stream, search_records

# The window holds a whole orbit, yet stays in the processor's cache.
_WINDOW_BYTES = 1 << 18


class Gap(NamedTuple):
    """Bytes that belong to no record. They are `blank` if every word is zero."""

    position: int
    size: int
    blank: bool


class RecordFinder:
    """Yields records, runs of them, and gaps, which together cover the stream.

    It knows no kind of record: `identifiers` are those to expect, and `rule` names the checksum.
    """

    def __init__(self, stream: Stream, packing: ScrPacking, rule: str, identifiers: Container[int]) -> None:
        self._stream, self._packing, self._rule, self._identifiers = stream, packing, rule, identifiers
        self._sync = sync_bytes(packing)
        self._longest = packing.size(LONGEST)
        self._has_bad_blocks = stream.bad_count > 0
        # The window: `_data` starts at `_base` in the stream. Every `start` below counts from there.
        self._base, self._data = 0, b""
        self._checked: dict[int, ScrRecord | RecordRun | None] = {}

    def __iter__(self) -> Iterator[ScrRecord | RecordRun | Gap]:
        self._position = 0
        # The reach holds a record that starts at the window's end, and the one that must confirm it.
        return search_records(self._stream, self._records_in, reach=3 * self._longest, window=_WINDOW_BYTES)

    def _records_in(self, data: Bytes, base: int, span: int) -> Iterator[ScrRecord | RecordRun | Gap]:
        self._base, self._data, self._checked = base, data.tobytes(), {}
        while (start := self._position - base) < span:
            if start not in self._checked:
                self._check_chain(start)
            found = self._checked.get(start) or self._salvage(start)
            if (
                self._has_bad_blocks
                and isinstance(found, ScrRecord)
                and self._stream.touches_bad(found.position, found.size)
            ):
                found = found._replace(damage=found.damage | Damage.BAD_BLOCK)
            yield found
            self._position += found.size

    # Sound records, in bulk

    def _check_chain(self, start: int) -> None:
        """Check every record that the length words lead to from `start`, and note the sound ones."""
        packing, data = self._packing, self._data
        starts, lengths, sizes = self._follow(start)
        if not starts:
            return
        self._checked |= dict.fromkeys(starts)
        chain = np.frombuffer(data, np.uint8, starts[-1] + sizes[-1] - start, start)
        words, firsts = self._unpack_chain(chain, sizes)
        lasts = firsts + lengths - 1
        totals = np.add.reduceat(words, np.array([firsts, lasts]).T.ravel(), dtype=np.int32)[::2]
        sound = checksum_fits(totals, words[lasts], self._rule).tolist()
        suspect = packing.has_bad_bytes(chain)
        labels = words[np.array([firsts + NUMBER_WORD, firsts + IDENTIFIER_WORD, lasts - 1])].tolist()
        in_bulk = not suspect and not self._has_bad_blocks
        numbers, identifiers, marks = labels
        # Neighbours have the same key if they can be in one run.
        keys = zip(lengths, sound, identifiers, marks, map(sub, numbers, count()), strict=False)
        row = 0
        for (length, fits, identifier, mark, _), members in groupby(keys):
            rows = range(row, row + len(list(members)))
            row = rows.stop
            if not fits or mark not in END_MARKS:
                continue
            if in_bulk and len(rows) > 1 and not length % packing.group_words:
                at, first = starts[rows[0]], firsts[rows[0]]
                run = words[first : first + len(rows) * length].reshape(-1, length)
                self._checked[at] = RecordRun(self._base + at, len(rows) * sizes[rows[0]], run)
                continue
            for each in rows:
                at, size, own = starts[each], sizes[each], words[firsts[each] : firsts[each] + length]
                if not (suspect and packing.has_bad_bytes(np.frombuffer(data, np.uint8, size, at))):
                    self._checked[at] = ScrRecord(self._base + at, size, own, numbers[each], identifier, mark)

    def _follow(self, start: int) -> tuple[list[int], list[int], list[int]]:
        """The start, length in words and size in bytes of each record that lies end to end from `start`."""
        packing, data = self._packing, self._data
        starts, lengths, sizes = [], [], []
        opening, length, size = b"", 0, 0
        while start < _WINDOW_BYTES and start not in self._checked:
            # Most records repeat the sync and length words of the one before, and need no closer look.
            if not (size and data.startswith(opening, start) and start + size <= len(data)):
                length = confirmed_length(packing, data, start)
                if not (length and data.startswith(self._sync, start)):
                    break
                opening, size = data[start : start + packing.size(NUMBER_WORD)], packing.size(length)
            starts.append(start)
            lengths.append(length)
            sizes.append(size)
            start += size
        return starts, lengths, sizes

    def _unpack_chain(self, chain: Bytes, sizes: list[int]) -> tuple[Words, Integers]:
        """The words of records that lie end to end, and the index of each record's first."""
        packing = self._packing
        spans = np.array(sizes)
        ends = spans.cumsum()
        # A packed record of an odd length stops inside a group; filled up, it leaves the next one in step.
        filling = -spans % packing.group_bytes
        if filling.any():
            chain = np.insert(chain, np.repeat(ends, filling), 0)
        offsets = ends - spans + filling.cumsum() - filling
        return packing.unpack(chain), offsets // packing.group_bytes * packing.group_words

    # Damage, record by record

    def _salvage(self, start: int) -> ScrRecord | Gap:
        """Make what can be made of the bytes at `start`, where no sound record lies.

        They are a damaged record if they have the sync words or a known identifier, so that one wrong word loses
        nothing (test_a_record_with_one_wrong_word_is_kept_and_flagged). Otherwise they are a gap. Either ends where
        its length says, if that is confirmed, and else at the next record or block.
        """
        packing, data = self._packing, self._data
        synced = has_sync(packing, data, start)
        expected = self._has_identifier(start)
        length = confirmed_length(packing, data, start) if synced or expected else 0
        end = self._confirmed_end(start, length) if length else self._next_start(start)
        size, words = end - start, self._words(start, end)
        if len(words) < HEAD_WORDS or not (synced or expected):
            return Gap(self._base + start, size, blank=not words.any())
        marked = len(words) >= SHORTEST and int(words[-2]) in END_MARKS
        damage = (
            Damage.SYNC * (not synced)
            | Damage.LENGTH * (size != packing.size(int(words[LENGTH_WORD])))
            | Damage.END_MARK * (not marked)
            | Damage.CHECKSUM * (self._rule not in rules_that_fit(words))
            | Damage.BAD_BYTES * packing.has_bad_bytes(np.frombuffer(data, np.uint8, size, start))
        )
        if damage & Damage.LENGTH and not marked:
            # Its last word is no checksum, even if by chance it fits.
            damage |= Damage.CHECKSUM
        number, identifier = words[NUMBER_WORD:HEAD_WORDS].tolist()
        return ScrRecord(self._base + start, size, words, number, identifier, int(words[-2]), damage)

    def _confirmed_end(self, start: int, length: int) -> int:
        """Where a record ends, given that its length points to an end mark. A wrong length can do so by chance:

            too long     SS L I ..... E C SS L I ..... E C      the mark is a later record's: stop where that starts
                            '--------------------------^
            too short    SS L I .. E ..... E C SS L I ...       the mark is a data word: go on to the next record
                            '------^

        Tests: test_a_record_with_one_wrong_word_is_kept_and_flagged, with a length of 3740, and
        test_data_that_look_like_a_sync_pair_or_an_end_mark_do_not_mislead.
        """
        packing, data = self._packing, self._data
        end = start + packing.size(length)
        for inner in self._sync_pairs(start + 1, end):
            if self._has_identifier(inner) and confirmed_length(packing, data, inner):
                return inner  # the mark was a later record's
        later = self._next_start(start)
        if later > end and not self._has_identifier(end):
            mark = packing.word(data, start, packing.count(later - start) - TAIL_WORDS)
            if mark in END_MARKS and not rules_that_fit(self._words(start, end)):
                return later  # the mark was a data word
        return end

    def _next_start(self, start: int) -> int:
        """Where the next record or block starts, within the reach of the longest record.

        Data can look like sync words, so a pair counts only if a known identifier follows, or if its length is
        confirmed (test_data_that_look_like_a_sync_pair_or_an_end_mark_do_not_mislead).
        """
        packing, data = self._packing, self._data
        limit = min(start + self._longest, len(data), self._next_block(start))
        for later in self._sync_pairs(start + 1, limit):
            if self._has_identifier(later) or confirmed_length(packing, data, later):
                return later
        return limit

    def _next_block(self, start: int) -> int:
        starts = self._stream.starts
        index = starts.searchsorted(self._base + start, "right")
        return (int(starts[index]) if index < len(starts) else self._stream.size) - self._base

    def _sync_pairs(self, start: int, stop: int) -> Iterator[int]:
        while (found := self._data.find(self._sync, start, stop + len(self._sync) - 1)) >= 0:
            yield found
            start = found + 1

    def _has_identifier(self, start: int) -> bool:
        return identifier_at(self._packing, self._data, start) in self._identifiers

    def _words(self, start: int, end: int) -> Words:
        packing, size = self._packing, end - start
        whole_groups = self._data[start:end] + bytes(-size % packing.group_bytes)
        return packing.unpack(np.frombuffer(whole_groups, np.uint8))[: packing.count(size)]
