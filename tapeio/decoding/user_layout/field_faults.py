"""Counting the values of a data set that could not be read, or not with certainty."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection

import numpy as np

from tapeio.codes.characters import EBCDIC_CODES, SIX_BIT_CODES, UNDEFINED, byte_characters
from tapeio.codes.text_numbers import Fault
from tapeio.common.arrays import Array, Integers, Mask
from tapeio.common.findings import Findings, Place
from tapeio.common.text import plural
from tapeio.layout import Columns, Layout
from tapeio.layout.fields import Characters
from tapeio.layout.leaves import is_hidden, leaf_view
from tapeio.layout.numbers import Number

# The bytes that stand for one character in America's EBCDIC, and for another in Germany's or the international one.
_NATIONAL = np.array(
    [len({bytes([byte]).decode(page) for page in ("cp037", "cp273", "cp500")}) > 1 for byte in range(256)]
)
_WORDING = {Fault.BLANK: "blank", Fault.ASTERISKS: "of asterisks", Fault.BAD_DIGITS: "with bad digits"}

ORDER_ROWS = 1000
_FEWEST_TINY, _FEWEST_EXTREME = 3, 20
_FEWEST_COUNTED, _COUNTED_SHARE = 16, 0.9


def report_byte_order(columns: Columns, findings: Findings, place: Place) -> None:
    """Warn of a field whose first values make sense only with their bytes reversed."""
    for name, leaf in columns.layout.leaves.items():
        judge = _ORDER_JUDGES.get(leaf.stored[1:])
        if (
            judge
            and not is_hidden(name, leaf)
            and (sign := judge(leaf_view(columns.rows[:ORDER_ROWS], leaf)))
        ):
            action = (
                "read it as declared; check the byte order of every field (ieee32le, Int16ul, --byte-order)"
            )
            findings.warning(
                "byte-order-doubted", f"the field {name} {sign} in the other byte order", action, place
            )
            return


def _absurd_floats(stored: Array) -> str | None:
    """In the wrong order an IEEE fraction's last byte becomes the exponent.

    A round number then comes out subnormal, and any other has an exponent drawn at random.
    """
    bits = np.unique(stored.flat[:ORDER_ROWS].view(stored.dtype.str.replace("f", "u")))
    values = bits[bits > 0].view(f"{bits.dtype.byteorder}f{stored.itemsize}")
    sizes, other = np.abs(values), np.abs(values.byteswap())
    with np.errstate(invalid="ignore"):
        extreme, extreme_other = ((each < 1e-30) | (each > 1e30) for each in (sizes, other))
        tiny = sizes < np.finfo(sizes.dtype).tiny
    is_absurd = tiny.sum() >= _FEWEST_TINY or extreme.sum() >= _FEWEST_EXTREME
    if is_absurd and not extreme_other.any():
        return f"has values such as {values[extreme][0]:.3g}, but none"
    return None


def _reversed_counter(stored: Array) -> str | None:
    """A true value may rise by 256, or have a counter in its top byte, but it never carries into the byte below.

    Without such a carry, only a wide field counts, and only if its low bytes are all zero.
    """
    if stored.ndim > 1 or len(stored) < _FEWEST_COUNTED:
        return None
    other = stored.byteswap().astype(np.int64)
    rises = np.diff(other) == 1
    carries = rises & (other[1:] % 256 == 0) & (other[1:] != 0)
    is_sure = carries.any() or (stored.itemsize > 2 and 0 <= other.min() <= other.max() < 1 << 16)
    return "counts the records, but only" if is_sure and rises.mean() >= _COUNTED_SHARE else None


_ORDER_JUDGES = dict.fromkeys(("f4", "f8"), _absurd_floats) | dict.fromkeys(
    ("i2", "u2", "i4", "u4", "i8", "u8"), _reversed_counter
)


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
        self._redefined, self._code = redefined, layout.code
        self._characters = {
            name: leaf.byte_offsets()[..., 0]
            for name, leaf in layout.leaves.items()
            if isinstance(field := fields.get(name), Characters)
            and name not in redefined
            and field.code not in SIX_BIT_CODES
        }
        self._offsets = np.concatenate([np.zeros(0, int), *self._characters.values()], axis=None)
        follows = [
            layout.leaves[name].follows_code for name, each in self._characters.items() for _ in each.flat
        ]
        self._in_ebcdic = np.array(follows, bool) & (layout.code in EBCDIC_CODES)
        self._first_national: int | None = None
        self._first_nuls: dict[str, int] = {}
        self._counts: dict[str, Counter[Fault]] = defaultdict(Counter)
        self._firsts: dict[str, int] = {}

    def __bool__(self) -> bool:
        return bool(self._numbers or self._texts or self._characters)

    def add(self, columns: Columns, rows: Integers) -> None:
        def count(name: str, fault: Fault, found: Mask) -> None:
            if found.any():
                self._counts[name][fault] += int(found.sum())
                row = int(rows[found.nonzero()[0]].min())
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
        text = columns.rows.take(self._offsets, axis=1)
        if self._first_national is None and self._in_ebcdic.any():
            national = (_NATIONAL.take(text) & self._in_ebcdic).any(axis=1)
            self._first_national = int(rows[national].min()) if national.any() else None
        for name in self._characters.keys() - self._first_nuls.keys() if not text.all() else ():
            is_nul = columns.rows[:, self._characters[name]] == 0
            inside = is_nul.any(axis=-1) & (is_nul.argmax(axis=-1) < np.strings.str_len(columns[name]))
            if inside.any():
                self._first_nuls[name] = int(rows[inside.nonzero()[0]].min())

    def report(self, findings: Findings, place: Callable[[int], Place], is_code_assumed: bool) -> None:
        if is_code_assumed and (row := self._first_national) is not None:
            message = f"row {row + 1:,} has characters that differ between EBCDIC's national pages"
            action = f"read the text as {self._code}; --code names another, such as cp273 or cp500"
            findings.info("code-assumed", message, action, place(row))
        for name, row in sorted(self._first_nuls.items()):
            message = f"the field {name} has NUL bytes inside its text; the first is in row {row + 1:,}"
            findings.warning(
                "not-text", message, "put a blank for each; if they matter, read it as bytes", place(row)
            )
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
                action += "; --skip passes over a title" * (row == 0)
            report("not-a-number", message, action, place(row))
