"""Reading a data set by a user's layout.

One pass over the rows reports the records and the values that do not fit. The values themselves are decoded later,
a slice at a time, when the table is written.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tapeio.codes.characters import SIX_BIT_CODES, UNDEFINED, byte_characters
from tapeio.codes.text_numbers import Fault
from tapeio.common.arrays import Mask
from tapeio.common.bidding import Bid
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings, Place
from tapeio.common.text import plural
from tapeio.common.variable import Variable
from tapeio.decoding.encoding import table_schema
from tapeio.decoding.format import Format, Option, Product, Reading, Table
from tapeio.decoding.standard import from_bad_block
from tapeio.decoding.user_layout.framing import Framer, Signature, WrongSize, first_records
from tapeio.decoding.user_layout.inputs import (
    INPUT_OPTIONS,
    DataSetInput,
    Found,
    Rows,
    find_wanted,
    inputs_of,
)
from tapeio.decoding.user_layout.variables import Derive, record_variables
from tapeio.image.stream import Stream
from tapeio.layout import Columns, Layout
from tapeio.layout.fields import DEFAULT_CODE, Characters
from tapeio.layout.leaves import is_hidden
from tapeio.layout.numbers import Number
from tapeio.records.evidence import detect_code, likeliest_code

_SAMPLE_BYTES = 1 << 14
_CHECK_BYTES, _MOST_CHECKED_ROWS = 4 << 20, 1 << 15
_BID_RECORDS = 16
# Fewer fixed bytes than this turn up by chance in an archive.
_LEAST_EVIDENCE = 4


class RecordTable(Table):
    """The table of a user's layout. In CSV and Parquet, a row is always a whole record."""


@dataclass(frozen=True)
class LayoutReader:
    """Reads each data set as one table.

    Most attributes are the arguments of `layout_format`. `framer` finds the records, and `redefined` is as in
    `Copybook`.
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

    def format(self, description: str | None = None, options: Sequence[Option] = ()) -> Format:
        description = description or f"{self.name}: records of {plural(self.layout.size, 'byte')}"
        return Format(self.name, description, self.bid, self.read, (*INPUT_OPTIONS, *options))

    def try_out(self) -> None:
        """Decode two blank records, so that a faulty layout is refused before any tape is read."""
        columns = self.layout.unpack(self.layout.pack({}, 2))
        variables = record_variables(columns, self.dimension, self.derive)
        if not variables:
            raise TapeError('the record has no named field; name each one, as in "count" / Int16ub')
        if "from_bad_block" in variables:
            raise TapeError("tapeio makes the variable from_bad_block itself; give the field another name")
        dimensions = {dim for variable in variables.values() for dim in variable.dims}
        for name, variable in variables.items():
            if name in dimensions and variable.dims != (name,):
                raise TapeError(f"{name!r} names both a field and a dimension; rename one of them")
            try:
                table_schema(Table(self.dimension, 2, lambda _: {name: variable}))  # noqa: B023 (called at once)
            except (TypeError, ValueError, OverflowError) as error:
                raise TapeError(
                    f"the field {name!r} cannot be decoded ({error}); check its keywords"
                ) from error
        table_schema(Table(self.dimension, 2, lambda _: variables))
        if self.quick_look not in (None, *variables):
            raise TapeError(f"quick_look names no variable; choose from {', '.join(variables)}")
        self._plausible(columns)

    def bid(self, stream: Stream) -> Bid | None:
        signature, header = self.framer.signature, self._header_signature()
        if not header.matches(stream.rows([0], header.size))[0]:
            return None
        positions = first_records(stream, header.size, signature, self.framer.framing)[:_BID_RECORDS]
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
        for source in inputs_of(streams, reading):
            findings, stream = Findings(), source.stream
            try:
                found = find_wanted(self.framer.find, source, self.framer.record_size, findings)
                table, attrs = self._table(found, findings)
            except WrongSize as error:
                message, remedy = error.args
                findings.error("layout-size", message, f"decoded none of it; {remedy}", source.place())
                nothing = Found(source, stream.part(0, 0))
                table, attrs = (
                    RecordTable(self.dimension, 0, partial(self._variables, nothing, self.layout)),
                    {},
                )
            except _NoRecords as error:
                passed_over.append((stream, str(error)))
                continue
            attrs = {"platform": "unknown", "instrument": "unknown", **attrs, **self.attrs}
            name = stream.name or self.name
            waiting.append(Product(name, attrs, table, stream, findings=findings, quick_look=self.quick_look))
            if found_any := found_any or bool(table.length):
                yield from waiting
                waiting = []
        for finding in (finding for product in waiting for finding in product.findings):
            reading.findings.add(
                finding._replace(message=f"{finding.message}; {finding.action}", action="stopped")
            )
        report = reading.findings.warning if found_any else reading.findings.error
        for stream, reason in passed_over:
            report("file-not-decoded", f"file {stream.file} {reason}", "passed over", stream.place())

    def _table(self, found: Found, findings: Findings) -> tuple[Table, dict[str, Any]]:
        """The checked table of one file, and its attributes."""
        if not (count := self.framer.count(found)):
            raise _NoRecords(f"holds no whole record of {plural(self.layout.size, 'byte')}")
        sample = partial(self.framer.rows, found, slice(0, 4 + _SAMPLE_BYTES // self.layout.size))
        code = found.source.code or detected_code(
            self.layout, sample, found.source.is_six_bit, self.framer.is_text and not self.redefined
        )
        layout = self.layout.in_code(code)
        if self._check_records(found, layout, findings) == count:
            raise _NoRecords("holds no record that fits the layout's constants and checks")
        self.framer.review(found, layout, findings)
        for leaf in layout.leaves.values():
            if not leaf.name and leaf.constant is None:
                message = f"the layout's field at offset {leaf.offset:,} has no name"
                findings.warning(
                    "field-unnamed", message, 'left it out; write "name" / before it, or use Padding'
                )
        attrs = self._header(found.source, code, findings)
        if any(leaf.follows_code for leaf in layout.leaves.values()):
            attrs["character_code"] = code
        return RecordTable(self.dimension, count, partial(self._variables, found, layout)), attrs

    def _header_signature(self) -> Signature:
        return Signature(self.framer.start, self.header)

    def _header(self, source: DataSetInput, code: str, findings: Findings) -> dict[str, Any]:
        if not self.header:
            return {}
        data = source.stream.rows([0], self.header.size)
        if (
            not self._header_signature().matches(data)[0]
            or source.stream.touches_bad([0], self.header.size)[0]
        ):
            message = "the header is in a bad block, or does not have its layout's constants"
            findings.error("header-damaged", message, "gave its fields as they stand", source.place())
        # A header may be in another code than the records, which may have no text at all.
        sample = Rows(data, np.zeros(1, bool))
        code = source.code or detected_code(self.header, lambda _: sample, source.is_six_bit, False, code)
        fields = record_variables(self.header.in_code(code).unpack(data), self.dimension, None)
        return {
            name: each.values[0]
            for name, each in fields.items()
            if not np.all(each.exact().missing if each.exact else each.values == each.attrs.get("_FillValue"))
        }

    def _check_records(self, found: Found, layout: Layout, findings: Findings) -> int:
        """Report the records and the values that do not fit. The result counts the implausible records."""
        faults, implausible = FieldFaults(layout, self.redefined), 0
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
            faults.add(columns, first)
        faults.report(findings, place)
        return implausible

    def _plausible(self, columns: Columns) -> Mask:
        fits = self.framer.signature.matches(columns.rows)
        if self.check:
            try:
                with np.errstate(all="ignore"):
                    fits &= np.asarray(self.check(columns), bool)
            except Exception as error:
                raise TapeError(
                    f"the `check` function of {self.name} failed ({type(error).__name__}: {error}); "
                    "it takes the columns of many records, and must give one boolean for each"
                ) from error
        return fits

    def _variables(self, found: Found, layout: Layout, wanted: slice) -> dict[str, Variable]:
        rows = self.framer.rows(found, wanted, layout.code)
        columns = Columns(layout, rows.data, rows.present)

        def damaged() -> Mask:
            return rows.doubtful | ~self._plausible(columns) | (rows.misfits is not None and rows.misfits)

        variables = record_variables(columns, self.dimension, self.derive)
        return {**variables, "from_bad_block": from_bad_block(self.dimension, damaged)}


class _NoRecords(Exception):
    """A file gives no data set. The message says why."""


_MOST_NUMBER_FIELDS = 50


def detected_code(
    layout: Layout,
    sample: Callable[[str | None], Rows],
    six_bit: bool,
    is_text: bool,
    default: str = DEFAULT_CODE,
) -> str:
    """The character code in which most numbers can be read; among equals, that in which the fields look like text.

    Args:
        layout: The records' layout. Its binary fields are no evidence.
        sample: Gives the first rows, filled out with the blanks of a code.
        six_bit: The tape has 7 tracks.
        is_text: The records are known to be text, so that a poor guess is better than the default.
        default: The code where the fields show none.
    """
    coded = {name: leaf for name, leaf in layout.leaves.items() if leaf.follows_code}
    if not coded or layout.code != DEFAULT_CODE:
        return layout.code
    offsets = np.unique(np.concatenate([leaf.byte_offsets().ravel() for leaf in coded.values()]))
    text = sample(None).data[:, offsets].astype(np.uint8).tobytes()
    text = text if six_bit else text.replace(b"\0", b"")
    guess = detect_code(text, six_bit) or (likeliest_code(text, six_bit) if is_text else default)
    numbers = [name for name, leaf in coded.items() if isinstance(leaf.converted, Number)][
        :_MOST_NUMBER_FIELDS
    ]

    def sound_numbers(code: str) -> int:
        rows = sample(code)
        columns = Columns(layout.in_code(code), rows.data, rows.present)
        return sum(int((columns.faults(name) == Fault.NONE).sum()) for name in numbers)

    codes = dict.fromkeys([guess, DEFAULT_CODE, "ascii", *(SIX_BIT_CODES if six_bit else ())])
    best = max(codes, key=sound_numbers) if numbers else guess
    # UTF-8 reads all ASCII alike, and what lies beyond the sample may need it.
    return "utf-8" if best == "ascii" else best


_WORDING = {Fault.BLANK: "blank", Fault.ASTERISKS: "of asterisks", Fault.BAD_DIGITS: "with bad digits"}


class FieldFaults:
    """Counts the values in a data set that could not be read, and reports them once for each field.

    A field under REDEFINES may not apply to every record, so bad digits in it are only a warning.
    """

    def __init__(self, layout: Layout, redefined: Collection[str]) -> None:
        fields = {name: leaf.converted for name, leaf in layout.leaves.items() if not is_hidden(name, leaf)}
        self._numbers = {name: field for name, field in fields.items() if isinstance(field, Number)}
        self._texts = {
            name: field.code
            for name, field in fields.items()
            if isinstance(field, Characters)
            and name not in redefined
            and UNDEFINED in (byte_characters(field.code) or UNDEFINED)
        }
        self._redefined = redefined
        self._counts: dict[str, Counter[Fault]] = defaultdict(Counter)
        self._firsts: dict[str, int] = {}

    def __bool__(self) -> bool:
        return bool(self._numbers or self._texts)

    def add(self, columns: Columns, first_row: int) -> None:
        def count(name: str, fault: Fault, found: Mask) -> None:
            if found.any():
                self._counts[name][fault] += int(found.sum())
                row = first_row + int(found.nonzero()[0][0])
                self._firsts[name] = min(row, self._firsts.get(name, row))

        for name, number in self._numbers.items():
            faults = columns.faults(name)
            for fault in _WORDING:
                if fault != Fault.BLANK or not number.may_be_blank:
                    count(name, fault, faults == fault)
        is_ascii = bool(self._texts) and columns.rows.max(initial=0) < 0x80
        for name, code in self._texts.items():
            if not (is_ascii and code in ("ascii", "utf-8")):
                count(name, Fault.NONE, np.strings.find(columns[name], UNDEFINED) >= 0)

    def report(self, findings: Findings, place: Callable[[int], Place]) -> None:
        for name, counts in self._counts.items():
            row, values = self._firsts[name], plural(counts.total(), "value")
            first = f"the first is in row {row + 1:,}"
            if name in self._texts:
                message = (
                    f"the field {name} has {values} with bytes that are not {self._texts[name]}; {first}"
                )
                findings.warning("not-text", message, "put U+FFFD for each; check --code", place(row))
                continue
            kinds = ", ".join(f"{count:,} {_WORDING[fault]}" for fault, count in sorted(counts.items()))
            message = f"the field {name} has {values} with no number ({kinds}); {first}"
            report, action = findings.warning, "left them missing"
            if name in self._redefined:
                action += "; it shares its bytes with another field, which those records may hold instead"
            elif counts[Fault.BAD_DIGITS]:
                report, action = findings.error, f"{action}; if they are many, check the layout and --code"
            report("not-a-number", message, action, place(row))
