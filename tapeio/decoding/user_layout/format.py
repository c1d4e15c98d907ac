"""A whole data format from a record's layout."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tapeio.common.arrays import Bytes, Integers, Mask
from tapeio.common.bidding import Bid
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.common.variable import Variable
from tapeio.decoding.format import Format, Product, Reading, Table
from tapeio.decoding.standard import from_bad_block
from tapeio.decoding.user_layout.framing import FRAMINGS, RecordRuns, Signature, find_records, first_records
from tapeio.decoding.user_layout.variables import Derive, record_variables
from tapeio.image.stream import Stream

if TYPE_CHECKING:
    from tapeio.layout import Columns, Layout

_BID_RECORDS = 16
# Fewer fixed bytes than this turn up by chance in an archive.
_LEAST_EVIDENCE = 4


def layout_format(
    name: str,
    record: Any,
    *,
    description: str | None = None,
    header: Any = None,
    dimension: str = "record",
    attrs: Mapping[str, Any] | None = None,
    derive: Derive | None = None,
    check: Callable[[Columns], ArrayLike] | None = None,
    framing: str | None = None,
    quick_look: str | None = None,
) -> Format:
    """Make a format in which each tape file is one data set: perhaps a header, then records of one length.

    The record's `Const` fields and `check` are how the format is detected, and how damaged records are told.

    Args:
        name: The format's name.
        record: A construct `Struct`. Its fields become variables.
        description: The title of each data set.
        header: A `Struct` at the start of each file. Its fields become global attributes.
        dimension: The name of the dimension along which the records run.
        attrs: Further global attributes.
        derive: Takes the columns of many records, and gives further variables by name.
        check: Takes those columns, and says which records are plausible.
        framing: "blocked" (each block starts with a record), "continuous" (records run on from block to block)
            or "single" (one record a block, then bytes to pass over). By default the tape decides between the
            first two.
        quick_look: The variable that `tapeio plot` shows.

    Returns:
        A format to give to `tapeio.decode`, or to offer as an entry point.

    Raises:
        TapeError: If the layout cannot be decoded.
    """
    from tapeio.decoding.user_layout.translation import as_layout

    if not isinstance(name, str):
        raise TapeError('layout_format takes a name first, as in layout_format("buoy", RECORD)')
    if framing not in (None, *FRAMINGS):
        raise TapeError(f"the framing cannot be {framing!r}; choose from {', '.join(FRAMINGS)}")
    try:
        layout, opening = as_layout(record), None if header is None else as_layout(header)
        signatures = Signature(layout), Signature(opening) if opening else None
        reader = _LayoutReader(
            name, layout, opening, *signatures, dimension, attrs or {}, derive, check, framing, quick_look
        )
        reader.try_out()
    except (TypeError, ValueError, OverflowError, AttributeError, LookupError, RuntimeError) as error:
        raise TapeError(
            f"the layout cannot be used ({error}); check its fields' types and keywords"
        ) from error
    description = description or f"{name}: records of {plural(layout.size, 'byte')}"
    return Format(name, description, reader.bid, reader.read)


@dataclass(frozen=True)
class _LayoutReader:
    name: str
    layout: Layout
    header: Layout | None
    signature: Signature
    header_signature: Signature | None
    dimension: str
    attrs: Mapping[str, Any]
    derive: Derive | None
    check: Callable[[Columns], ArrayLike] | None
    framing: str | None
    quick_look: str | None

    @property
    def start(self) -> int:
        return self.header.size if self.header else 0

    def try_out(self) -> None:
        """Decode two blank records, so that a faulty layout is refused before any tape is read."""
        from tapeio.decoding.encoding import table_schema

        rows = self.layout.pack({}, 2)
        variables = self._fields(rows)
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
        self._plausible(rows)

    def bid(self, stream: Stream) -> Bid | None:
        if not self._header_fits(stream):
            return None
        positions = first_records(stream, self.start, self.signature, self.framing)[:_BID_RECORDS]
        if not len(positions):
            return None
        fitting = int(self._plausible(stream.rows(positions, self.layout.size)).sum())
        # Zeros and blanks are everywhere, and prove nothing.
        distinctive = int(np.isin(self.signature.values, (0, 0x20, 0x40), invert=True).sum())
        score = fitting * (distinctive + bool(self.check)) + len(self.header_signature or ())
        if score < _LEAST_EVIDENCE or 2 * fitting <= len(positions):
            return None
        return Bid(score, f"{fitting} of the first {plural(len(positions), 'record')} fit its layout")

    def read(self, streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
        passed_over = []
        found = False
        for stream in streams:
            findings = Findings()
            records = find_records(stream, self.start, self.signature, self.framing, findings)
            if not len(records):
                passed_over.append((stream, f"holds no whole record of {plural(self.layout.size, 'byte')}"))
            elif self._check_records(stream, records, findings) == len(records):
                passed_over.append((stream, "holds no record that fits the layout's constants and checks"))
            else:
                found = True
                table = Table(self.dimension, len(records), partial(self._variables, stream, records))
                attrs = {
                    "platform": "unknown",
                    "instrument": "unknown",
                    **self._header(stream, findings),
                    **self.attrs,
                }
                yield Product(
                    stream.name or self.name,
                    attrs,
                    table,
                    stream,
                    findings=findings,
                    quick_look=self.quick_look,
                )
        report = reading.findings.warning if found else reading.findings.error
        for stream, reason in passed_over:
            report("file-not-decoded", f"file {stream.file} {reason}", "passed over", stream.place())

    def _header_fits(self, stream: Stream) -> bool:
        return not self.header_signature or bool(
            self.header_signature.matches(stream.rows([0], self.start))[0]
        )

    def _header(self, stream: Stream, findings: Findings) -> dict[str, Any]:
        if not self.header:
            return {}
        if not self._header_fits(stream) or stream.touches_bad([0], self.start)[0]:
            message = "the header is in a bad block, or does not have its layout's constants"
            findings.error("header-damaged", message, "gave its fields as they stand", stream.place())
        fields = record_variables(self.header.unpack(stream.rows([0], self.start)), self.dimension, None)
        return {
            name: field.values[0]
            for name, field in fields.items()
            if np.any(field.values[0] != field.attrs.get("_FillValue"))
        }

    def _check_records(self, stream: Stream, records: RecordRuns, findings: Findings) -> int:
        """Report the records that do not fit, and count them."""
        message = "a record does not have the layout's constants, or fails its check"

        def check(positions: Integers) -> int:
            misfits = ~self._plausible(stream.rows(positions, self.layout.size))
            findings.add_each(
                misfits, "error", "record-misfit", lambda _: message, "decoded it, flagged",
                lambda index: stream.place(int(positions[index])),
            )  # fmt: skip
            return int(misfits.sum())

        return sum(map(check, records.chunks())) if self.signature or self.check else 0

    def _plausible(self, rows: Bytes) -> Mask:
        fits = self.signature.matches(rows)
        if self.check:
            try:
                with np.errstate(all="ignore"):
                    fits &= np.asarray(self.check(self.layout.unpack(rows)), bool)
            except Exception as error:
                raise TapeError(
                    f"the `check` function of {self.name} failed ({type(error).__name__}: {error}); "
                    "it takes the columns of many records, and must give one boolean for each"
                ) from error
        return fits

    def _fields(self, rows: Bytes) -> dict[str, Variable]:
        return record_variables(self.layout.unpack(rows), self.dimension, self.derive)

    def _variables(self, stream: Stream, records: RecordRuns, wanted: slice) -> dict[str, Variable]:
        positions, doubtful = records.locate(wanted)
        rows = stream.rows(positions, records.size)

        def damaged() -> Mask:
            return doubtful | stream.touches_bad(positions, records.size) | ~self._plausible(rows)

        return {**self._fields(rows), "from_bad_block": from_bad_block(self.dimension, damaged)}
