"""Counting the values of a data set that could not be read, or not with certainty."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection

import numpy as np

from tapeio.codes.characters import EBCDIC_CODES, SIX_BIT_CODES, UNDEFINED, byte_characters
from tapeio.codes.text_numbers import Fault
from tapeio.common.arrays import Integers, Mask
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


def report_byte_order(columns: Columns, findings: Findings, place: Place) -> None:
    """Warn of an IEEE field whose first values are absurd as declared, and all ordinary with their bytes reversed.

    In the wrong order the fraction's last byte becomes the exponent. A round number then comes out subnormal, and
    any other has an exponent drawn at random.
    """
    for name, leaf in columns.layout.leaves.items():
        if leaf.stored[1:] not in ("f4", "f8") or is_hidden(name, leaf):
            continue
        stored = leaf_view(columns.rows[:ORDER_ROWS], leaf).flat[:ORDER_ROWS]
        bits = np.unique(stored.view(leaf.stored.replace("f", "u")))
        values = bits[bits > 0].view(f"{bits.dtype.byteorder}{leaf.stored[1:]}")
        sizes, other = np.abs(values), np.abs(values.byteswap())
        with np.errstate(invalid="ignore"):
            extreme, extreme_other = ((each < 1e-30) | (each > 1e30) for each in (sizes, other))
            tiny = sizes < np.finfo(sizes.dtype).tiny
        is_absurd = tiny.sum() >= _FEWEST_TINY or extreme.sum() >= _FEWEST_EXTREME
        if is_absurd and not extreme_other.any():
            message = f"the field {name} has values such as {values[extreme][0]:.3g}, but none in the other byte order"
            action = (
                "read it as declared; check the byte order of every field (ieee32le, Float32l, --byte-order)"
            )
            findings.warning("byte-order-doubted", message, action, place)
            return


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
