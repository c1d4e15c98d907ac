"""`--part-by`: a table for each kind of a copybook's records, with the columns of that kind's reading.

A *reading* is one of the descriptions that a copybook gives of the same bytes, by REDEFINES or by a further record of
level 01. The copybook does not say which applies when, so the user names the field that does.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tapeio.codes.text_numbers import Fault
from tapeio.common.arrays import Integers
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import suggestion
from tapeio.decoding.format import Table
from tapeio.decoding.user_layout.character_code import detected_code
from tapeio.decoding.user_layout.copybook_framing import CopybookFramer, CopybookRecords
from tapeio.decoding.user_layout.inputs import DataSetInput, Found
from tapeio.decoding.user_layout.reading import LayoutReader, Tables
from tapeio.decoding.user_layout.sizes import Size, Sizer
from tapeio.decoding.user_layout.tables import numbered
from tapeio.decoding.user_layout.text_framing import chunks
from tapeio.layout import Columns
from tapeio.layout.cobol.dialect import BINARY_USAGES
from tapeio.layout.cobol.record import column_name
from tapeio.layout.numbers import NO_NUMBER, Number
from tapeio.layout.varying.walk import NoRoom
from tapeio.records.recfm import RecordFormat

_MOST_KINDS, _SAMPLE_RECORDS = 200, 200
# Gives the reader for the readings that are named; with none, for the whole copybook.
ReaderOf = Callable[..., LayoutReader]


def parted(reader_of: ReaderOf, option: str) -> LayoutReader:
    """The reader for a value of `--part-by`: FIELD, or FIELD:VALUE=GROUP,VALUE=GROUP..."""
    whole = reader_of()
    field, _, pairs = option.partition(":")
    key = column_name(field.strip())
    # Several records of level 01 often give the kind's field one name, which their columns cannot share.
    namesakes = [
        name for name, item in _framer(whole).copybook.fields.items() if column_name(item.name) == key
    ]
    places = {whole.layout.leaves[name].byte_offsets().tobytes() for name in namesakes}
    key = namesakes[0] if len(places) == 1 else key
    if key not in whole.layout.leaves:
        raise TapeError(
            f"--part-by names no field {field!r}; {suggestion(key, list(_framer(whole).copybook.fields))}"
        )
    leaf = whole.layout.leaves[key]
    if len(leaf.shape) > 1:
        raise TapeError(f"{field} lies in a table; give --part-by a field that each record has once")
    named = {}
    for pair in filter(str.strip, pairs.split(",")):
        value, equals, group = (each.strip() for each in pair.rpartition("="))
        if not equals:
            raise TapeError(f"--part-by has {pair!r} where it needs VALUE=GROUP, as in KIND:S=SHIP,P=PORT")
        is_number = isinstance(leaf.converted, Number) and re.fullmatch(r"[-+]?[0-9]{1,38}", value)
        named[str(int(value)) if is_number else value] = column_name(group)
        reader_of(column_name(group))  # it refuses a name that the copybook lacks
    return _PartedReader(**vars(whole), reader_of=reader_of, key=key, named=named)


@dataclass(frozen=True, kw_only=True)
class _PartedReader(LayoutReader):
    """`key` is the field that tells the kinds apart, and `named` has the reading for some of its values."""

    reader_of: ReaderOf
    key: str
    named: Mapping[str, str]

    def read_data_set(self, source: DataSetInput, findings: Findings) -> tuple[Tables, dict[str, Any]]:
        if source.stream.loose and source.form.kind == "U" and self.named and not self.length_field:
            source = self._cut_by_kind(source)
        return super().read_data_set(source, findings)

    def _cut_by_kind(self, source: DataSetInput) -> DataSetInput:
        """Cut a loose file into records as long as their kinds' readings, if that leads exactly to its end."""
        copybooks = {value: _framer(self.reader_of(group)).copybook for value, group in self.named.items()}
        sizes = {value: each.sizes[-1] for value, each in copybooks.items() if not each.has_tables}
        offsets = self.layout.leaves[self.key].byte_offsets()
        probes = [(int(offsets.min()), int(offsets.max()) + 1)]

        def measure(code: str, data: bytes, at: int) -> Size:
            row = np.frombuffer(data[at : at + self.layout.size].ljust(self.layout.size), np.uint8)
            value = Columns(self.layout.in_code(code), row[np.newaxis])[self.key].tolist()[0]
            size = sizes.get(_key_text(value), 0)
            if size and at + size > len(data):
                return Size(0, None, NoRoom("it has no room for its fields"))
            return Size(size, probes)

        for code in source.possible_codes:
            met = Findings()
            cuts = Sizer(partial(measure, code)).cuts(source.stream, False, met)
            if not met and len({*sizes.values()}) > 1:
                records = source.stream.cut(cuts.starts, cuts.lengths)
                return replace(source, stream=records, form=RecordFormat("D"), authority="--part-by")
        return source

    def checked_table(self, found: Found, findings: Findings) -> tuple[Tables, dict[str, Any]]:
        if not len(found.records):
            return super().checked_table(found, findings)
        assert isinstance(found, CopybookRecords)
        sample = partial(self.framer.rows, found, slice(0, _SAMPLE_RECORDS))
        code = found.source.code or detected_code(self.layout, sample, found.source.is_six_bit, False)
        tables: dict[str, Table] = {}
        for name, (reader, indices) in self._kinds(found, code, findings).items():
            met, some = Findings(), replace(_subset(found, indices), source=replace(found.source, code=code))
            table, attrs = reader.checked_table(_framer(reader).with_storage(some, met), met)
            assert isinstance(table, Table)
            tables[name] = numbered(table, indices + found.source.wanted.skip + 1)
            findings.extend(each._replace(message=f"in the table {name}, {each.message}") for each in met)
        return tables, attrs

    def _kinds(
        self, found: CopybookRecords, code: str, findings: Findings
    ) -> dict[str, tuple[LayoutReader, Integers]]:
        """For each table: its reader, and which records it has."""
        groups: dict[tuple[str, ...], list[Integers]] = defaultdict(list)
        varies = not found.lines and len(found.records.length_counts()) > 1
        for value, indices in self._by_value(found, code).items():
            if value in self.named:
                groups[self.named[value], self.named[value]].append(indices)
                continue
            name = (
                f"{self.key}_{re.sub(r'[^0-9A-Za-z]', lambda match: f'_{ord(match[0]):x}', value) or 'blank'}"
            )
            readings = self._likely_readings(_subset(found, indices[:_SAMPLE_RECORDS]), code, varies)
            if len(readings) > 1:
                findings.warning(
                    "framing-assumed",
                    f"the records whose {self.key} is {value!r} may be {' or '.join(readings[:5])}",
                    f"gave the columns of each; choose as in --part-by {self.key}:{value}={readings[0]}",
                    found.place(int(indices[0])),
                )
            groups[name, *readings].append(indices)
        kinds: dict[str, tuple[LayoutReader, Integers]] = {}
        for (name, *readings), parts in groups.items():
            while name.lower() in map(str.lower, kinds):  # some file systems ignore case
                name += "_"
            kinds[name] = self.reader_of(*readings), np.sort(np.concatenate(parts))
        return kinds

    def _by_value(self, found: CopybookRecords, code: str) -> dict[str, Integers]:
        parts: dict[str, list[Integers]] = defaultdict(list)
        layout = self.layout.in_code(code)
        for wanted in chunks(len(found.records), self.layout.size):
            rows = self.framer.rows(found, wanted, code)
            values, which = np.unique(Columns(layout, rows.data)[self.key], return_inverse=True)
            if len({*parts, *map(_key_text, values[: _MOST_KINDS + 1].tolist())}) > _MOST_KINDS:
                raise TapeError(
                    f"{self.key} has over {_MOST_KINDS} values; give --part-by the field for the kind"
                )
            for index, value in enumerate(values.tolist()):
                parts[_key_text(value)].append(wanted.start + np.flatnonzero(which == index))
        return {value: np.concatenate(indices) for value, indices in parts.items()}

    def _likely_readings(self, sample: CopybookRecords, code: str, varies: bool) -> list[str]:
        """The readings that may describe these records, the one with most valid numbers first.

        Only those with the fewest fields of bad digits are kept. If the records' lengths vary, those that give the
        right length are preferred.
        """
        copybook = _framer(self).copybook
        readings, bad, good, fits = copybook.readings, {}, {}, {}
        for reading in readings:
            reader = self.reader_of(reading)
            rows = reader.framer.rows(_framer(reader).with_storage(sample, Findings()), slice(None), code)
            columns = Columns(reader.layout.in_code(code), rows.data, rows.present)
            numbers = [
                name for name, leaf in columns.layout.leaves.items() if isinstance(leaf.converted, Number)
            ]
            wrong = [(columns.faults(name) == Fault.BAD_DIGITS).mean() > 0.5 for name in numbers]
            bad[reading] = sum(wrong) + (rows.misfits is not None and rows.misfits.mean() > 0.5)
            good[reading] = sum(
                (columns.faults(name) == Fault.NONE).mean() > 0.5
                for name in numbers
                if name in copybook.redefined and copybook.fields[name].usage not in BINARY_USAGES
            )
            fits[reading] = _framer(reader).share_that_fits(sample) > 0.5
        sound = [reading for reading in readings if bad[reading] == min(bad.values())]
        # Where all records have one length, the shorter readings are filled out to it.
        likely = [reading for reading in sound if fits[reading] and varies] or sound
        # The first reading is often one field of text, which only reserves the room that the others describe.
        first = copybook.fields.get(likely[0])
        if (
            first
            and likely[0] == readings[0]
            and "X" in first.picture
            and max(map(good.__getitem__, likely)) > good[likely[0]]
        ):
            likely = likely[1:]
        return sorted(likely, key=lambda reading: -good[reading])


def _framer(reader: LayoutReader) -> CopybookFramer:
    assert isinstance(reader.framer, CopybookFramer)
    return reader.framer


def _key_text(value: Any) -> str:
    return "" if value == NO_NUMBER else str(value)


def _subset(found: CopybookRecords, indices: Integers) -> CopybookRecords:
    records = found.records
    return replace(
        found, records=records.cut(records.starts[indices], records.lengths[indices], 1, records.bad[indices])
    )
