"""Counting the values that could not be read, field by field."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection

import numpy as np

from tapeio.codes.characters import UNDEFINED, byte_characters
from tapeio.codes.text_numbers import Fault
from tapeio.common.arrays import Integers, Mask
from tapeio.common.findings import Findings, Place
from tapeio.common.text import plural
from tapeio.layout import Columns, Layout
from tapeio.layout.columns import is_hidden
from tapeio.layout.fields import Characters
from tapeio.layout.numbers import Number

_WORDING = {Fault.BLANK: "blank", Fault.ASTERISKS: "of asterisks", Fault.BAD_DIGITS: "with bad digits"}


class FieldFaults:
    """A tally over a data set. A `redefined` field need not apply to every record, so its faults are no errors."""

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
        self._firsts: dict[str, tuple[int, int]] = {}

    def __bool__(self) -> bool:
        return bool(self._numbers or self._texts)

    def add(self, columns: Columns, first_row: int, positions: Integers) -> None:
        def count(name: str, fault: Fault, found: Mask) -> None:
            if found.any():
                self._counts[name][fault] += int(found.sum())
                row = int(found.nonzero()[0][0])
                first = first_row + row + 1, int(positions[row])
                self._firsts[name] = min(first, self._firsts.get(name, first))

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
            (row, position), values = self._firsts[name], plural(counts.total(), "value")
            first = f"the first is in row {row:,}"
            if name in self._texts:
                message = (
                    f"the field {name} has {values} with bytes that are not {self._texts[name]}; {first}"
                )
                findings.warning("not-text", message, "put U+FFFD for each; check --code", place(position))
                continue
            kinds = ", ".join(f"{count:,} {_WORDING[fault]}" for fault, count in sorted(counts.items()))
            message = f"the field {name} has {values} with no number ({kinds}); {first}"
            report, action = findings.warning, "left them missing"
            if name in self._redefined:
                action += "; it shares its bytes with another field, which those records may hold instead"
            elif counts[Fault.BAD_DIGITS]:
                report, action = findings.error, f"{action}; if they are many, check the layout and --code"
            report("not-a-number", message, action, place(position))
