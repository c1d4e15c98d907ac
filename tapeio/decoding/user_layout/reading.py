"""Reading a data set by a user's layout.

One pass over the rows reports the records and the values that do not fit. The values themselves are decoded later,
a slice at a time, when the table is written.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tapeio.common.arrays import Integers, Mask
from tapeio.common.bidding import Bid
from tapeio.common.errors import FieldError, TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.common.variable import Variable
from tapeio.decoding.encoding import table_schema
from tapeio.decoding.format import Format, Option, Product, Reading, Table
from tapeio.decoding.standard import from_bad_block
from tapeio.decoding.user_layout.character_code import detected_code
from tapeio.decoding.user_layout.field_faults import ORDER_ROWS, FieldFaults, report_byte_order
from tapeio.decoding.user_layout.framing import (
    Framer,
    Signature,
    WrongSize,
    check_unstated_size,
    first_records,
)
from tapeio.decoding.user_layout.inputs import (
    INPUT_OPTIONS,
    DataSetInput,
    Found,
    find_wanted,
    inputs_of,
)
from tapeio.decoding.user_layout.sizes import by_length_field
from tapeio.decoding.user_layout.tables import RecordTable, by_frame, frame_names, numbered
from tapeio.decoding.user_layout.variables import Derive, record_variables
from tapeio.image.stream import Stream
from tapeio.layout import Columns, Layout
from tapeio.layout.leaves import Leaf

_SAMPLE_BYTES = 1 << 14
_CHECK_BYTES, _MOST_CHECKED_ROWS = 4 << 20, 1 << 15
_BID_RECORDS = 16
# Fewer fixed bytes than this turn up by chance in an archive.
_LEAST_EVIDENCE = 4
_SIGNS_OF_WRONG_SIZE = ("partial-record", "records-out-of-step")


_OPTIONS = (
    Option("length_field", "The field that gives each record's length.", parse=str),
    Option("frame", "The arrays whose elements are the rows.", parse=frame_names),
)
# A data set's one table, or one for each kind of record.
Tables = Table | Mapping[str, Table]


@dataclass(frozen=True)
class LayoutReader:
    """Reads each data set as one table.

    Most attributes are the arguments of `layout_format`. `framer` finds the records, and `redefined` is as in
    `Copybook`. `header_variables` is filled once a data set's header has been read.
    """

    name: str
    layout: Layout
    framer: Framer
    header: Layout | None = None
    dimension: str = "record"
    attrs: Mapping[str, Any] = field(default_factory=dict)
    derive: Derive | None = None
    check: Callable[[Columns], ArrayLike] | None = None
    quick_look: str | None = None
    redefined: Collection[str] = ()
    frame: Collection[str] = ()
    length_field: str | None = None
    header_variables: Mapping[str, Variable] = field(default_factory=dict)

    def format(self, description: str | None = None, options: Sequence[Option] = ()) -> Format:
        options = (*INPUT_OPTIONS, *_OPTIONS, *options)
        return Format(self.name, description or self.describe(), self.bid, self.read, options)

    def describe(self) -> str:
        return f"{self.name}: records of {plural(self.layout.size, 'byte')}"

    def try_out(self) -> None:
        """Decode two blank records, so that a faulty layout is refused before any tape is read."""
        columns = self.layout.unpack(self.layout.pack({}, 2))
        variables = self.try_columns(columns, self.derive)
        if not variables:
            raise TapeError('the record has no named field; name each one, as in "count" / Int16ub')
        if self.quick_look not in (None, *variables):
            raise TapeError(f"quick_look names no variable; choose from {', '.join(variables)}")
        self._plausible(columns)

    def try_columns(self, columns: Columns, derive: Derive | None) -> dict[str, Variable]:
        """The variables of two blank records. It is an error if they could not be written."""
        variables = record_variables(columns, self.dimension, derive)
        if "from_bad_block" in variables:
            raise FieldError(
                "tapeio makes the variable from_bad_block itself; give the field another name",
                "from_bad_block",
            )
        dimensions = {dim for variable in variables.values() for dim in variable.dims}
        for name, variable in variables.items():
            if name in dimensions and variable.dims != (name,):
                raise FieldError(f"{name!r} names both a field and a dimension; rename one of them", name)
        try:
            table_schema(Table(self.dimension, 2, lambda _: variables))
        except (TypeError, ValueError, OverflowError):
            for name, variable in variables.items():
                try:
                    table_schema(Table(self.dimension, 2, lambda _: {name: variable}))  # noqa: B023 (called at once)
                except (TypeError, ValueError, OverflowError) as error:
                    raise FieldError(
                        f"the field {name!r} cannot be decoded ({error}); check its keywords", name
                    ) from error
        return variables

    def sample_positions(self, stream: Stream) -> Integers:
        return first_records(stream, self.framer.start, self.framer.signature, self.framer.framing)

    def bid(self, stream: Stream) -> Bid | None:
        signature = self.framer.signature
        header = Signature(self.header.size if self.header else 0, self.header)
        if not header.matches(stream.rows([0], header.size))[0]:
            return None
        positions = self.sample_positions(stream)[:_BID_RECORDS]
        if not len(positions):
            return None
        fitting = int(self._plausible(self.layout.unpack(stream.rows(positions, self.layout.size))).sum())
        # Zeros and blanks are everywhere, and prove nothing.
        distinctive = int(np.isin(signature.values, (0, 0x20, 0x40), invert=True).sum())
        score = fitting * (distinctive + bool(self.check)) + len(header)
        if score < _LEAST_EVIDENCE or 2 * fitting <= len(positions):
            return None
        return Bid(score, f"{fitting} of the first {plural(len(positions), 'record')} fit its layout")

    def read(self, streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
        """Give a product for each data set.

        One whose records do not have the layout's size gives a product with no rows, so that the others keep their
        numbers. If no data set has any rows, there are no products, and their findings go to the reading.
        """
        passed_over, waiting, found_any = [], [], False
        given = {
            name: reading.options[name] for name in ("frame", "length_field") if reading.options.get(name)
        }
        reader = replace(self, **given)
        for source in inputs_of(streams, reading):
            findings, stream = Findings(), source.stream
            try:
                tables, attrs = reader.read_data_set(source, findings)
            except WrongSize as error:
                message, remedy = error.args
                remedy += _length_word_advice(source)
                findings = Findings(each for each in findings if each.code not in _SIGNS_OF_WRONG_SIZE)
                findings.error("layout-size", message, f"decoded none of it; {remedy}", source.place())
                tables, attrs = RecordTable(self.dimension, 0, self._no_variables), {}
            except NoRecords as error:
                passed_over.append((stream, f"{error}{_length_word_advice(source)}"))
                continue
            attrs = {"platform": "unknown", "instrument": "unknown", **attrs, **self.attrs}
            name = stream.name or self.name
            root, groups = (tables, {}) if isinstance(tables, Table) else (None, tables)
            look = self.quick_look
            if look and groups:
                look = next(
                    (f"{kind}/{look}" for kind, each in groups.items() if look in each.read(slice(0, 0))),
                    None,
                )
            waiting.append(
                Product(name, attrs, root, stream, findings=findings, groups=groups, quick_look=look)
            )
            if found_any := found_any or any(table.length for table in waiting[-1].tables.values()):
                yield from waiting
                waiting = []
        for finding in (finding for product in waiting for finding in product.findings):
            reading.findings.add(
                finding._replace(message=f"{finding.message}; {finding.action}", action="stopped")
            )
        report = reading.findings.warning if found_any else reading.findings.error
        for stream, reason in passed_over:
            report("file-not-decoded", f"file {stream.file} {reason}", "passed over", stream.place())

    def _no_variables(self, rows: slice) -> dict[str, Variable]:
        variables = record_variables(self.layout.blank, self.dimension, None)
        return {**variables, "from_bad_block": from_bad_block(self.dimension, np.zeros(0, bool))}

    def read_data_set(self, source: DataSetInput, findings: Findings) -> tuple[Tables, dict[str, Any]]:
        """The checked tables of one data set, and its attributes. It may raise `WrongSize` or `NoRecords`."""
        if self.length_field:
            source = by_length_field(source, self.layout, self.length_field, findings)
        framer, size = self.framer, self.layout.size
        found = find_wanted(framer.find, source, framer.record_size, findings)
        is_stated = (
            found.lines
            or found.source.is_deblocked
            or found.source.authority
            or framer.framing
            or framer.signature
        )
        is_cut_by_size = (framer.record_size or framer.start) and [*found.records.length_counts()] == [size]
        if is_cut_by_size and not is_stated and len(found.records) > len(source.stream):
            check_unstated_size(source, framer.start, size, bool(self.redefined), findings)
        return self.checked_table(found, findings)

    def checked_table(self, found: Found, findings: Findings) -> tuple[Tables, dict[str, Any]]:
        """The checked table of one file, and its attributes."""
        if not (count := self.framer.count(found)):
            raise NoRecords(f"holds no whole record of {plural(self.layout.size, 'byte')}")
        sample = partial(self.framer.rows, found, slice(0, 4 + _SAMPLE_BYTES // self.layout.size))
        code = found.source.code or detected_code(
            self.layout, sample, found.source.is_six_bit, self.framer.is_text and not self.redefined
        )
        layout = self.layout.in_code(code)
        if self._check_records(found, layout, findings) == count:
            raise NoRecords("holds no record that fits the layout's constants and checks")
        self.framer.review(found, layout, findings)
        report_unnamed_fields(layout, findings)
        attrs = {"character_code": code} if any(leaf.follows_code for leaf in layout.leaves.values()) else {}
        table = RecordTable(
            self.dimension, count, partial(self._variables, found, layout), header=self.header_variables
        )
        return self._by_frame(table, layout, found.source.wanted.skip) if self.frame else table, attrs

    def _by_frame(self, table: Table, layout: Layout, skipped: int) -> Table:
        sizes = {
            each.dims[1]: each.values.shape[1]
            for name, each in table.read(slice(0, 1)).items()
            if each.dims[1:] and layout.leaves.get(name, Leaf(name)).is_named_by(self.frame, each.dims[1])
        }
        if len(set(sizes.values())) != 1:
            raise self.frame_error()
        numbers = np.arange(table.length) + skipped + 1
        return by_frame(numbered(table, numbers), sizes, np.full(table.length, max(sizes.values())))

    def frame_error(self) -> TapeError:
        return TapeError(
            f"the frame {', '.join(self.frame)!r} is no array of the layout; "
            "name one, or several of the same length, or their dimension"
        )

    def _check_records(self, found: Found, layout: Layout, findings: Findings) -> int:
        """Report the records and the values that do not fit. The result counts the implausible records."""
        faults, implausible = FieldFaults(layout, self.redefined), 0
        if not self.redefined and self.framer.count(found):
            sample = self.framer.rows(
                found, slice(0, min(ORDER_ROWS, _CHECK_BYTES // layout.size + 1)), layout.code
            )
            report_byte_order(Columns(layout, sample.data), findings, self.framer.place(found, 0))
        if not (faults or self.framer.signature or self.check or self.framer.may_misfit(found)):
            return 0

        place = partial(self.framer.place, found)

        def report(failed: Mask, first: int, fault: str) -> None:
            findings.add_each(
                failed, "error", "record-misfit", lambda index: f"record {first + index + 1:,} {fault}",
                "decoded it, flagged", lambda index: place(first + index),
            )  # fmt: skip

        step = max(1, min(_CHECK_BYTES // layout.size, _MOST_CHECKED_ROWS))
        for first in range(0, self.framer.count(found), step):
            rows = self.framer.rows(found, slice(first, first + step), layout.code)
            columns = Columns(layout, rows.data, rows.present)
            failed = ~self._plausible(columns)
            implausible += int(failed.sum())
            report(failed, first, "does not have the layout's constants, or fails its check")
            if rows.misfits is not None:
                report(
                    rows.misfits, first, "has a length or a count of entries that the layout does not allow"
                )
            faults.add(columns, first + np.arange(len(rows.data)))
        faults.report(findings, place, not found.source.code)
        return implausible

    def _plausible(self, columns: Columns) -> Mask:
        return self.framer.signature.matches(columns.rows) & self.checked(columns)

    def checked(self, columns: Any) -> Mask:
        """Which records pass the user's `check`."""
        try:
            with np.errstate(all="ignore"):
                return np.ones(len(columns.rows), bool) & np.asarray(
                    self.check(columns) if self.check else True, bool
                )
        except Exception as error:
            raise TapeError(
                f"the `check` function of {self.name} failed ({type(error).__name__}: {error}); "
                "it takes the columns of many records, and must give one boolean for each"
            ) from error

    def _variables(self, found: Found, layout: Layout, wanted: slice) -> dict[str, Variable]:
        rows = self.framer.rows(found, wanted, layout.code)
        columns = Columns(layout, rows.data, rows.present)

        def damaged() -> Mask:
            return rows.doubtful | ~self._plausible(columns) | (rows.misfits is not None and rows.misfits)

        variables = record_variables(columns, self.dimension, self.derive, self.header_variables)
        return {**variables, "from_bad_block": from_bad_block(self.dimension, damaged)}


class NoRecords(Exception):
    """A file gives no data set. The message says why."""


def _length_word_advice(source: DataSetInput) -> str:
    advice = "; if the layout describes the length words too, give --container loose"
    return advice if source.with_length_words() else ""


def report_unnamed_fields(layout: Layout, findings: Findings) -> None:
    for leaf in layout.leaves.values():
        if not leaf.name and leaf.constant is None:
            message = f"the layout's field at offset {leaf.offset:,} has no name"
            findings.warning(
                "field-unnamed", message, 'left it out; write "name" / before it, or use Padding'
            )
