"""Where a copybook's records lie, and what their bytes settle that the copybook leaves open."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tapeio.codes.characters import encode_text
from tapeio.common.arrays import Array, Integers, Mask
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.decoding.user_layout.framing import find_records
from tapeio.decoding.user_layout.inputs import DataSetInput, Found, Rows
from tapeio.decoding.user_layout.text_framing import (
    TABS,
    Assumption,
    TextFramer,
    chunks,
    expand_tabs,
    rows_with,
    without_length_words,
)
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream
from tapeio.layout import Columns, Layout
from tapeio.layout.cobol.dialect import BINARY_USAGES, FLOAT_USAGES, Dialect, doubts_about
from tapeio.layout.cobol.record import Copybook
from tapeio.layout.cobol.tables import Fixed, Spread, record_ends
from tapeio.layout.fields import DEFAULT_CODE, one_byte_each
from tapeio.layout.leaves import leaf_view
from tapeio.layout.numbers import Number
from tapeio.records.recfm import RecordFormat

# If this many records in a row have valid counts for their tables, that is no chance.
_SURE_RECORDS = 100
_COBOL_LENGTH_WORDS = ("RDW-EXCL", "RDW-REVERSED-EXCL")
_DESCRIPTOR_BYTES = 4
_FILL = (0x00, 0x20, 0x40, 0xFF)
# INITIALIZE also leaves zeros in a table's unused entries: as digits, and packed with their signs.
_UNUSED = (*_FILL, 0x30, 0xF0, 0xC0, 0x0C, 0x0F)
_NULS = (
    "a number whose last digits are NULs",
    "read the digits before them; declare the field PIC X to see it as text",
)


@dataclass(frozen=True)
class CopybookRecords(Found):
    """A copybook's records, and how they are stored.

    Attributes:
        full: Tables of varying length have their full size.
        with_descriptor: The copybook declares the descriptor word, so it is put back before each record.
    """

    full: bool = False
    with_descriptor: bool = False


@dataclass(frozen=True, kw_only=True)
class CopybookFramer(TextFramer):
    """For a copybook, whose records may vary in length. `occurs` and `descriptor` are the user's options."""

    copybook: Copybook
    dialect: Dialect
    occurs: str | None = None
    descriptor: str | None = None

    @property
    def record_size(self) -> int:
        return 0 if self.copybook.has_tables or self.copybook.may_be_short else self.size

    def find(self, source: DataSetInput, findings: Findings) -> Found:
        if lines := self._lines(source):
            found = CopybookRecords(**vars(lines))
        else:
            size = self.size if self.descriptor is None else 0
            found = self._records(
                without_length_words(self._with_few_records(source), size, findings), findings
            )
        return self.with_storage(found, findings)

    def with_storage(self, found: CopybookRecords, findings: Findings) -> CopybookRecords:
        """The same records, with the way in which their tables are stored."""
        doubts = Findings()
        shown = self._storage(found, doubts)
        if not self.occurs:
            findings.extend(doubts)
        elif shown not in (None, self.occurs) and not doubts:
            findings.warning(
                "framing-assumed",
                f"the records have data where --occurs {self.occurs} expects padding",
                f"passed over it; --occurs {shown} fits them",
                found.source.place(),
            )
        return replace(found, full=(self.occurs or shown) == "full")

    def _records(self, source: DataSetInput, findings: Findings) -> CopybookRecords:
        stream, has_tables = source.stream, self.copybook.has_tables
        varies = has_tables or self.copybook.may_be_short
        if source.is_deblocked:
            if self._declares_descriptor(CopybookRecords(source, stream), findings):
                return CopybookRecords(source, stream, with_descriptor=True)
            if not varies or source.fixed_length > self.size or (source.fixed_length and not has_tables):
                self._check_size(source, findings)
        elif stream.loose and has_tables and (records := self._back_to_back(source, findings)):
            return CopybookRecords(source, records)
        elif stream.loose or not varies or max(stream.length_counts(), default=0) > self.size:
            found = CopybookRecords(source, find_records(stream, 0, self.signature, None, findings))
            if not (has_tables or source.authority == "--lrecl") and self.copybook.sizes[0] < self.size:
                self._check_one_length(found, findings)
            return found
        return CopybookRecords(source, stream)

    def _check_one_length(self, found: CopybookRecords, findings: Findings) -> None:
        """Report that a file was cut at the copybook's longest length, though REDEFINES allows shorter records.

        A record that ends in padding confirms the cut, so nothing is reported. If every record has valid digits in
        the part that only the longest has, the cut is likely, and the finding is no warning.
        """
        data = found.gather(slice(0, _SURE_RECORDS), self.size, None)[0].data
        shorter = max(each for each in self.copybook.sizes if each < self.size)
        is_filled = (data[:, shorter:] == data[:, -1:]).all(axis=1) & np.isin(data[:, -1], _FILL)
        if len(data) < 2 or is_filled.any():
            return
        layouts = map(Layout(self.copybook.struct).in_code, found.source.possible_codes)
        ends_in_digits = any(
            not Columns(layout, data).faults(name).any()
            for layout in layouts
            for name, leaf in layout.leaves.items()
            if isinstance(leaf.converted, Number)
            and leaf.byte_offsets().max() >= shorter
            and self.copybook.fields[name].usage not in BINARY_USAGES
        )
        message = "the copybook allows records of several lengths, and nothing gives this file's"
        action = f"cut it every {self.size:,} bytes; give --lrecl, --length-field, or --part-by with groups"
        if ends_in_digits:
            findings.info("record-length-unknown", message, action, found.source.place())
        else:
            findings.warning("framing-assumed", message, action, found.source.place())

    def _with_few_records(self, source: DataSetInput) -> DataSetInput:
        """Try COBOL's length words on a small loose file, which has too few records for them to be detected.

        They are believed if they lead exactly to the file's end, and no record is longer than the copybook allows.
        """
        is_unknown = source.stream.loose and source.form.kind == "U" and not source.authority
        if is_unknown and source.stream.size < min(_SURE_RECORDS * self.size, CHUNK_BYTES):
            for kind in _COBOL_LENGTH_WORDS:
                met, trial = Findings(), replace(source, form=RecordFormat(kind))
                lengths = trial.deblocked(met).stream.lengths
                if not met and len(lengths) and 0 < lengths.min() <= lengths.max() <= self.size:
                    return trial
        return source

    def _back_to_back(self, source: DataSetInput, findings: Findings) -> Stream | None:
        """Cut a loose file by the counts of OCCURS DEPENDING ON, each record starting where the last one ends.

        The result is None if the counts soon stop making sense: the records are then taken to have one length.
        """
        stream = source.stream
        count, rest = divmod(stream.size, self.size)
        if self.occurs == "full":
            return None
        if count and not rest:
            # NULs that fill out a record would pass for short records with counts of 0.
            first = CopybookRecords(source, stream.cut(0, self.size, min(count, _SURE_RECORDS)))
            spread, data, _ = self._spread(first, slice(None))
            is_unused = np.arange(self.size) >= spread.needed[:, np.newaxis]
            is_padded = np.isin(data[is_unused], _FILL).all() and is_unused.any()
            if not spread.miscounted.any() and (is_padded or count >= _SURE_RECORDS):
                return None
        ends = np.fromiter(record_ends(self.copybook.parts, stream.read().data), np.int64)
        lengths, rest = np.diff(ends, prepend=0), stream.size - int(ends.max(initial=0))
        if rest and (len(ends) < _SURE_RECORDS or stream.size % self.size == 0):
            return None
        if rest:
            message = f"the last {plural(rest, 'byte')} start with no whole record, or with a wrong count"
            findings.error("partial-record", message, "left them out", stream.place(int(ends[-1])))
        return stream.cut(ends - lengths, lengths)

    def may_misfit(self, found: Found) -> bool:
        return True

    def rows(self, found: Found, wanted: slice, code: str | None) -> Rows:
        found = found if isinstance(found, CopybookRecords) else CopybookRecords(**vars(found))
        rows, lengths = self._gather(found, wanted, code)
        if found.lines and code:
            expand_tabs(rows.data, code)
        if not self.copybook.has_tables:
            if (lengths == self.size).all():
                return rows
            misfits = (lengths > self.size) | ((lengths < self.size) & (not self.copybook.may_be_short))
            return rows._replace(present=np.arange(self.size) < lengths[:, np.newaxis], misfits=misfits)
        spread = Spread(self.copybook.parts, rows.data, lengths, code or DEFAULT_CODE, found.full)
        is_filled_out = (lengths == self.size) | (lengths == found.source.fixed_length)
        misfits = spread.miscounted | ((lengths > spread.needed) & ~is_filled_out) | (lengths < spread.needed)
        return rows._replace(data=spread.rows, present=spread.present, misfits=misfits)

    def _gather(self, found: CopybookRecords, wanted: slice, code: str | None) -> tuple[Rows, Integers]:
        """Records as they are stored, and their lengths."""
        rows, lengths = found.gather(wanted, self.size - _DESCRIPTOR_BYTES * found.with_descriptor, code)
        if found.with_descriptor:
            words = _descriptors(lengths, found.source.form.kind)
            return rows._replace(data=np.hstack([words, rows.data])), lengths + _DESCRIPTOR_BYTES
        if found.source.fixed_length > self.size:
            return rows, np.minimum(lengths, self.size)
        if found.lines:
            return rows._replace(data=rows.data.copy()), np.maximum(lengths, self.size)
        return rows, lengths

    def _spread(self, found: CopybookRecords, wanted: slice) -> tuple[Spread, Array, Integers]:
        """Some records with their tables spread to full size; and their stored bytes and lengths.

        The counts may be digits in a code that is not yet known, so the code with the fewest bad counts is used.
        """
        trials = []
        for code in found.source.possible_codes:
            rows, lengths = self._gather(found, wanted, code)
            trials.append(
                (Spread(self.copybook.parts, rows.data, lengths, code, found.full), rows.data, lengths)
            )
        return min(trials, key=lambda trial: int(trial[0].miscounted.sum()))

    def share_that_fits(self, found: CopybookRecords) -> float:
        """The share of the first records that end just where the copybook, or one of its readings, does."""
        spread, _, lengths = self._spread(found, slice(0, _SURE_RECORDS))
        is_whole = (lengths == spread.needed) & ~spread.miscounted & self.copybook.has_tables
        return float((is_whole | np.isin(lengths, self.copybook.sizes)).mean())

    def _declares_descriptor(self, found: CopybookRecords, findings: Findings) -> bool:
        """Does the copybook start with the descriptor word? It does if the records fit it only with theirs."""
        kind = found.source.form.kind
        if not (kind == "V" or "RDW" in kind) or self.size <= _DESCRIPTOR_BYTES or not len(found.records):
            return False
        if self.descriptor:
            return self.descriptor == "yes"

        without, with_it = (
            self.share_that_fits(replace(found, with_descriptor=each)) for each in (False, True)
        )
        if with_it <= without or max(found.records.length_counts()) + _DESCRIPTOR_BYTES > self.size:
            return False
        if self.copybook.has_descriptor and with_it == 1:
            return True
        findings.warning(
            "framing-assumed",
            "the records would fit the copybook better if it started with their descriptor words, of 4 bytes",
            "took it that it does not; give --descriptor yes or --descriptor no",
            found.source.place(),
        )
        return False

    def _storage(self, found: CopybookRecords, findings: Findings) -> str | None:
        """How tables of varying length are stored; None if both ways read alike. It shows in where the padding lies.

        moved   | 2 | A | B | tail | . | . |
        full    | 2 | A | B | . | . | tail |
        """
        *before, last = self.copybook.parts
        if all(isinstance(part, Fixed) for part in [*before, *getattr(last, "entry", ())]):
            return None  # no field follows such a table
        columns = np.arange(self.size)
        for wanted in chunks(len(found.records), 8 * self.size):
            (moved, data, lengths), (full, *_) = (
                self._spread(replace(found, full=each), wanted) for each in (False, True)
            )
            ends_with_its_fields = (lengths == moved.needed) & (lengths < self.size)
            if 2 * ends_with_its_fields.sum() > (moved.needed < self.size).sum():
                return "moved"
            differ = (moved.rows != full.rows).any(axis=1) & (lengths == self.size)
            if not (differ := differ & ~(moved.miscounted & full.miscounted)).any():
                continue
            tails = (columns < moved.needed[:, np.newaxis]) | (
                (data == data[:, -1:]) & np.isin(data[:, -1:], _FILL)
            )
            is_moved = (tails.all(axis=1) & ~moved.miscounted)[differ].mean() > 0.9
            gaps_are_unused = (full.present | np.isin(data, _UNUSED)).all(axis=1)
            is_full = (gaps_are_unused & ~full.miscounted)[differ].mean() > 0.9
            if is_moved != is_full:
                return "full" if is_full else "moved"
            # A program may leave old data in unused places. Db2 pads a VARCHAR unless it shortens the record.
            is_full = not any(
                each.counter for item in self.copybook.fields.values() for each in item.lineage()
            )
            findings.warning(
                "framing-assumed",
                "the padding does not show whether fields move up after a table or a text of varying length",
                f"took it that they {'do not' if is_full else 'do'}; give --occurs moved or --occurs full",
                found.place(wanted.start + int(differ.argmax())),
            )
            return "full" if is_full else "moved"
        return None

    @cached_property
    def _whole_numbers(self) -> list[str]:
        """The fields of plain digits, which may stop short at a NUL."""
        fields = self.copybook.fields.items()
        return [name for name, item in fields if item.usage in ("", "DISPLAY") and "9" in item.picture]

    def assumptions(self, found: Found, wanted: slice, layout: Layout) -> Mapping[Assumption, Mask]:
        assert isinstance(found, CopybookRecords)
        result = (
            {TABS: expand_tabs(self._gather(found, wanted, layout.code)[0].data, layout.code)}
            if found.lines
            else {}
        )
        if not self._whole_numbers or encode_text("0", layout.code) not in (b"0", b"\xf0"):
            return result
        rows = self.rows(found, wanted, layout.code)
        data, result[_NULS] = one_byte_each(rows.data), np.zeros(len(rows.data), bool)
        for name in () if data.all() else self._whole_numbers:
            leaf = layout.leaves[name]
            stored = leaf_view(data, leaf)
            if (
                isinstance(leaf.converted, Number)
                and (short := (stored[..., -1] == 0) & (stored[..., 0] != 0)).any()
            ):
                short[short] = leaf.converted.faults(stored[short]) == 0
                if rows.present is not None:
                    short &= leaf_view(rows.present.view(np.uint8), leaf)[..., -1] > 0
                result[_NULS] |= rows_with(short.reshape(len(data), -1))
        return result

    def review(self, found: Found, layout: Layout, findings: Findings) -> None:
        super().review(found, layout, findings)
        rows = self.rows(found, next(chunks(len(found.records), 8 * self.size)), layout.code)
        doubts = doubts_about(
            self.dialect, self.copybook.fields, self.copybook.redefined, Columns(layout, rows.data)
        )
        for doubt in doubts:
            findings.warning("compiler-assumed", *doubt, found.source.place())
        if not (doubts or any(self.dialect)) and any(
            item.usage in FLOAT_USAGES for item in self.copybook.fields.values()
        ):
            # Most IEEE floats are also sound IBM floats, so the bytes can never confirm IBM's.
            message = "a copybook does not give the form of COMP-1 and COMP-2"
            action = "read them as IBM's floats; --floats ibm or --floats ieee states it"
            findings.info("floats-assumed", message, action, found.source.place())
        for table in self.copybook.shared_tables:
            # Where each record ends with its last entry, the entries past the count are missing anyway.
            if not table.ends_record or len(found.records.length_counts()) == 1:
                report = findings.warning if table.ends_record else findings.error
                message = f"the table {table.name} varies in length, but shares its bytes with other items"
                action = "read all its entries, whatever its count; name the field that tells them apart in --part-by"
                report("framing-assumed", message, action, found.source.place())


def _descriptors(lengths: Integers, kind: str) -> Array:
    """The descriptor words that records of these lengths have in this record format."""
    form = kind.rpartition("/")[2]
    words = np.zeros((len(lengths), 2), "<u2" if "LE" in form or "REVERSED" in form else ">u2")
    words[:, int("REVERSED" in form)] = lengths + _DESCRIPTOR_BYTES * ("EXCL" not in form)
    return words.view(np.uint8)
