"""Reading a data set by any construct: first the header, then the records as the header's values shape them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import construct
import numpy as np

from tapeio.common.arrays import Integers, Mask
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.variable import Variable, exact_of
from tapeio.decoding.encoding import OWN_ATTRIBUTES
from tapeio.decoding.format import Table
from tapeio.decoding.standard import from_bad_block
from tapeio.decoding.user_layout.framing import Framer, Signature
from tapeio.decoding.user_layout.inputs import DataSetInput, Found
from tapeio.decoding.user_layout.kinds import Kind, survey_kinds
from tapeio.decoding.user_layout.reading import LayoutReader, NoRecords, Tables, report_unnamed_fields
from tapeio.decoding.user_layout.sizes import Cuts, by_length_field, plan_sizer, size_by_walk
from tapeio.decoding.user_layout.tables import RecordTable, by_frame, numbered
from tapeio.decoding.user_layout.variables import record_variables
from tapeio.decoding.user_layout.varying import VaryingRecords, code_of, find_varying, varying_from_found
from tapeio.image.stream import Stream
from tapeio.layout import Layout
from tapeio.layout.fields import DEFAULT_CODE, Characters
from tapeio.layout.leaves import NotFixed
from tapeio.layout.numbers import Number
from tapeio.layout.translation import as_layout, bare, with_header
from tapeio.layout.varying.cells import KindColumns, Survey, cells_of
from tapeio.layout.varying.plan import Plan

_LONGEST_HEADER = 1 << 24
_NO_FIELDS = Layout(construct.Struct(construct.Padding(1)))


class Header(NamedTuple):
    """A data set's header: its bytes, its variables for one row, and its values as construct gives them."""

    size: int = 0
    variables: Mapping[str, Variable] = {}
    values: dict[str, Any] = {}  # noqa: RUF012 (never changed)


def struct_reader(
    name: str, record: Layout, header: Layout | None, framing: str | None, **more: Any
) -> StructReader:
    """A reader for these declarations, which is tried out. `more` is as for `LayoutReader`."""
    opening, shaped = Plan(header) if header else None, _shaped(record)
    if isinstance(shaped, Layout) and not shaped.size:
        raise TapeError('the record has no bytes; give it fields, as in Struct("count" / Int16ub)')
    start = (shaped if isinstance(shaped, Layout) else shaped.start) or _NO_FIELDS
    framer = Framer(
        Signature(start.size, start), (opening.size or 0) if opening else 0, framing, _is_text(shaped)
    )
    reader = StructReader(
        name, start, framer, opening.start if opening else None, record=shaped, opening=opening, **more
    )
    if isinstance(shaped, Layout):
        reader.try_out()
    else:
        for piece in shaped.pieces:
            reader.try_columns(piece.layout.unpack(piece.layout.pack({}, 2)), None)
    return reader


def _shaped(record: Layout) -> Layout | Plan:
    """A `Layout` if every field has a fixed place, since that decodes fastest; or else a `Plan`."""
    try:
        return as_layout(record)
    except NotFixed:
        return Plan(record)


def _is_text(record: Layout | Plan) -> bool:
    """May the records be lines of text? Not if a field is binary, since it could hold a line end's byte."""
    layouts = [record] if isinstance(record, Layout) else [piece.layout for piece in record.pieces]
    # A field of plain Bytes may hold text or binary data, so it is no evidence.
    leaves = [
        leaf
        for each in layouts
        for leaf in each.leaves.values()
        if leaf.converted or leaf.span or leaf.stored != "u1"
    ]
    has_line_ends = any({*b"\r\n"} & {*each.constants[1].tolist()} for each in layouts)
    return (
        not has_line_ends
        and bool(leaves)
        and all(
            isinstance(leaf.converted, Characters)
            or (isinstance(leaf.converted, Number) and leaf.converted.may_be_blank)
            for leaf in leaves
        )
    )


@dataclass(frozen=True, kw_only=True)
class StructReader(LayoutReader):
    """Reads by any construct.

    Attributes:
        record: The whole record. The inherited `layout` has only the fixed fields at its start, for the bid.
        opening: The whole header. The inherited `header` likewise has only its start.
    """

    record: Layout | Plan
    opening: Plan | None

    def describe(self) -> str:
        return super().describe() if isinstance(self.record, Layout) else f"{self.name}: records of a layout"

    def sample_positions(self, stream: Stream) -> Integers:
        if isinstance(self.record, Layout):
            return super().sample_positions(stream)
        part = stream.after(self.framer.start, self.framer.start + (1 << 16))
        return (
            self.framer.start
            + plan_sizer(self.record, DEFAULT_CODE, {}).cuts(part, False, Findings(), 1).starts
        )

    def read_data_set(self, source: DataSetInput, findings: Findings) -> tuple[Tables, dict[str, Any]]:
        source, lines = self._with_records(source, findings), None
        if self.opening and not self.opening.size and self.framer.is_text:
            lines = source.lines(self.layout.size)
        header = (
            self._header(lines.source if lines else source, lines, findings) if self.opening else Header()
        )
        record, start = self.record, header.size
        if header.values and isinstance(record, Plan):
            declared = record.declared
            struct = with_header(declared.struct, header.values)
            record = _shaped(Layout(struct, swapped=declared.swapped, code=declared.code))
        if lines:
            lines = replace(lines, records=lines.records.part(1, len(lines.records)))
        elif self.opening and self.opening.ends_with_rest:
            start = _after_first_record(source, header, record)
        if self.length_field:
            source, start = replace(source, stream=source.stream.after(start)), 0
        framer = replace(self.framer, start=start)
        reader = replace(self, framer=framer, header_variables=header.variables)
        if isinstance(record, Plan):
            tables, attrs = reader._kinds(record, header.values, source, lines, findings)
        elif not record.size:
            raise NoRecords("has a header that leaves its records no bytes")
        else:
            reader = replace(
                reader, layout=record, framer=replace(framer, signature=Signature(record.size, record))
            )
            found = lines and lines.wanted()
            tables, attrs = (
                reader.checked_table(found, findings)
                if found
                else LayoutReader.read_data_set(reader, source, findings)
            )
        present = {
            name: each.values[0]
            for name, each in header.variables.items()
            if not exact_of(each).missing.all()
        }
        return tables, {
            f"header_{name}" if OWN_ATTRIBUTES.fullmatch(name) else name: value
            for name, value in present.items()
        } | attrs

    def _with_records(self, source: DataSetInput, findings: Findings) -> DataSetInput:
        """Cut a loose file at its length words, unless they were only detected and the layout has them as fields."""
        met = Findings()
        if (whole := source.with_length_words()) and self._has_length_words(source, whole):
            return whole
        if self.length_field or (cut := source.deblocked(met)) is source:
            return source
        if not source.authority:
            if self.framer.framing or not len(cut.stream):
                return source
            word, lengths = (
                round((source.stream.size - cut.stream.size) / len(cut.stream)),
                cut.stream.length_counts(),
            )
            size = self._first_size(source)
            is_declared = (
                size - cut.stream.part(0, 1).size in (word, word - 1, word + 1) and size not in lengths
            )
            if (
                is_declared
                or (self.record.size or 0) - word in lengths
                or self.framer.is_confirmed(source.stream)
            ):
                return source
            cut = replace(cut, authority="the length words")
        findings.extend(met)
        return cut

    def _first_size(self, source: DataSetInput) -> int:
        """The bytes that the header takes, or else the first record."""
        first, code = self.opening or self.record, source.code or DEFAULT_CODE
        return first.size or size_by_walk(first, source.stream.read(0, _LONGEST_HEADER), code, {})[0].size  # type: ignore[arg-type]

    def _has_length_words(self, blocks: DataSetInput, whole: DataSetInput) -> bool:
        """Does the layout take in Fortran's length words, the 4 bytes on each side of a record?

        It must be 8 bytes longer than what they enclose, and start with padding or with a word that holds the length.
        """
        if blocks.authority or self.framer.framing or not len(blocks.stream):
            return False
        length, start = blocks.stream.part(0, 1).size, self.header if self.opening else self.layout
        first = [leaf for leaf in start.leaves.values() if leaf.offset < 4] if start else []
        order = "<" if int.from_bytes(whole.stream.read(0, 4).tobytes(), "little") == length else ">"
        if not all(leaf.end == 4 and leaf.stored in (f"{order}u4", f"{order}i4", "u1") for leaf in first):
            return False
        return self._first_size(whole) == length + 8 and self._first_size(blocks) != length

    def _header(self, source: DataSetInput, lines: Found | None, findings: Findings) -> Header:
        assert self.opening
        stream, plan = lines.records if lines else source.stream, self.opening
        code = source.code or plan.declared.code
        size = stream.part(0, 1).size if lines else plan.size
        if size is None:
            # Try the first record alone first, so that a greedy field at the header's end stops there.
            for reach in (min(stream.part(0, min(1, len(stream))).size, _LONGEST_HEADER), _LONGEST_HEADER):
                (size, _, reason), _ = size_by_walk(plan, stream.read(0, reach), code, {})
                if not reason:
                    break
            else:
                raise NoRecords(f"does not start with the layout's header: {reason}")
        cuts = Cuts(np.zeros(1, np.int64), np.array([size]), stream.touches_bad([0], size))
        records = VaryingRecords(
            plan, {}, code, stream, cuts, lines and replace(lines, records=stream.part(0, 1))
        )
        if not source.code and code == DEFAULT_CODE:  # it may be in another code than the records
            records = replace(records, code=code_of(records.sample(), source, code))
        walk, survey = records.walk(np.arange(1), keep_values=True), Survey()
        if walk.faults[0] or cuts.doubtful[0]:
            message = f"the header is damaged: {walk.reason(0) or 'it is in a bad block'}"
            findings.error("header-damaged", message, "gave its fields as they stand", source.place())
        fields = walk.outermost_fields(bare(plan.declared.struct))
        survey.add(cells_of(walk), np.ones(1, bool))
        variables = record_variables(KindColumns(walk, survey), self.dimension, None)
        return Header(size, variables, {"header": construct.Container(fields), **fields})

    def _kinds(
        self,
        plan: Plan,
        header: dict[str, Any],
        source: DataSetInput,
        lines: Found | None,
        findings: Findings,
    ) -> tuple[Tables, dict[str, Any]]:
        if self.length_field:
            source = by_length_field(source, plan.start, self.length_field, findings)
        if lines:
            records = varying_from_found(plan, header, lines, self.framer)
        else:
            records = find_varying(plan, header, source, self.framer, findings)
        kinds, doubtful = survey_kinds(records, self.frame, not source.code, findings)
        for piece in plan.pieces:
            report_unnamed_fields(piece.layout, findings)
        tables: dict[str, Table] = {}
        for name, kind in kinds.items():
            if self.check:
                self._check_kind(records, kind, doubtful, findings)
            read = partial(self._kind_variables, records, kind, doubtful)
            table: Table = RecordTable(self.dimension, len(kind.indices), read, header=self.header_variables)
            if name or kind.survey.frame_dims:
                table = numbered(table, kind.indices + source.wanted.skip + 1)
            tables[name] = (
                by_frame(table, kind.survey.frame_dims, kind.frames) if kind.survey.frame_dims else table
            )
        if self.frame and not any(kind.survey.frame_dims for kind in kinds.values()):
            raise self.frame_error()
        return tables.get("") or tables, {"character_code": records.code} if plan.follows_code else {}

    def _check_kind(self, records: VaryingRecords, kind: Kind, doubtful: Mask, findings: Findings) -> None:
        for chunk in records.chunks():
            indices = kind.indices[slice(*kind.indices.searchsorted([chunk[0], chunk[-1] + 1]))]
            if len(indices):
                failed = np.zeros(len(records), bool)
                failed[indices] = ~self.checked(KindColumns(records.walk(indices), kind.survey))
                doubtful |= failed
                findings.add_each(
                    failed, "error", "record-misfit", lambda index: f"record {index + 1:,} fails the layout's check",
                    "decoded it, flagged", records.place,
                )  # fmt: skip

    def _kind_variables(
        self, records: VaryingRecords, kind: Kind, doubtful: Mask, wanted: slice
    ) -> dict[str, Variable]:
        indices = kind.indices[wanted]
        columns = KindColumns(records.walk(indices), kind.survey)
        variables = record_variables(columns, self.dimension, self.derive, self.header_variables)
        return {**variables, "from_bad_block": from_bad_block(self.dimension, doubtful[indices])}


def _after_first_record(source: DataSetInput, header: Header, record: Layout | Plan) -> int:
    """Where the records start after a header that ends with GreedyBytes, and so may fill out a record or a block."""
    stream, size = source.stream, record.size
    if stream.loose:
        fills_records = size and (stream.size - header.size) % size and not stream.size % size
        return -(-header.size // size) * size if size and fills_records else header.size
    ends = np.cumsum(stream.lengths)
    end = int(ends[min(int(ends.searchsorted(header.size)), len(ends) - 1)]) if len(ends) else 0
    if source.is_deblocked or end <= header.size:
        return max(end, header.size)
    if size:  # a block may hold the header, or a record's worth that starts with it, and then records
        starts = (header.size, -(-header.size // size) * size)
        return next((start for start in starts if start <= end and not (end - start) % size), end)
    assert isinstance(record, Plan)
    rest, met, code = stream.after(header.size, end), Findings(), source.code or record.declared.code
    cuts = plan_sizer(record, code, header.values).cuts(rest, True, met)
    walk = VaryingRecords(record, header.values, code, rest, cuts, is_open=True).sample()
    return end if met or walk.faults.any() or walk.unknown.any() or not rest.read().any() else header.size
