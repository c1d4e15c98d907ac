"""Findings about single records: damage to the envelope, record numbers, end marks."""

from __future__ import annotations

from collections import Counter

from formats.scr import envelope
from formats.scr.envelope import Damage, ScrRecord
from formats.scr.kinds import RecordKind
from formats.scr.packings import Packing
from tapeio.decoding import Findings, Place, plural


def report_damage(
    record: ScrRecord, kind: RecordKind | None, packing: Packing, rule: str, findings: Findings, place: Place
) -> None:
    """A finding for each fault in a record's envelope. A bad block has one from its container."""
    name = f"the {kind.label if kind else 'record'}"
    action = _action(record, kind)
    words, damage = record.words, record.damage
    if damage & Damage.SYNC:
        message = (
            f"{name} starts with {words[0]:04o} {words[1]:04o}, not with the sync pair 7106 7106 (octal)"
        )
        findings.error("scr-sync", message, action, place)
    if damage & Damage.LENGTH:
        stated = int(words[envelope.LENGTH_WORD])
        message = (
            f"the length word of {name} says {stated:,} words ({packing.size(stated):,} bytes), "
            f"but it has {record.size:,} bytes"
        )
        findings.error("scr-length", message, f"{action}, and went on at the next record", place)
        # Where the end is cut off, there is no end mark or checksum to speak of.
        if damage & Damage.END_MARK:
            damage &= ~(Damage.END_MARK | Damage.CHECKSUM)
    if damage & Damage.END_MARK:
        findings.error(
            "scr-end-mark", f"{name} has {record.end_mark:04o} (octal) for its end mark", action, place
        )
    if damage & Damage.CHECKSUM:
        computed = envelope.CHECKSUM_RULES[rule](int(words[:-1].sum()))
        message = f"the checksum of {name} is {words[-1]:04o}, but its words give {computed:04o} (octal)"
        findings.error("scr-checksum", message, action, place)
    if damage & Damage.BAD_BYTES:
        message = f"{name} has bytes with wrong parity, or with bits set outside the 12-bit words"
        findings.error("scr-parity", message, action, place)


def _action(record: ScrRecord, kind: RecordKind | None) -> str:
    if kind is None:
        return "passed over"
    if kind is RecordKind.DATA:
        return "kept its whole frames, flagged"
    if record.trusted:
        return "used it"
    if kind in (RecordKind.DAY_HEADER, RecordKind.ORBIT_HEADER):
        return "kept what it holds, flagged"
    return "did not rely on its words"


def report_unexpected(
    record: ScrRecord, kind: RecordKind | None, expected: int, findings: Findings, place: Place
) -> None:
    """Report a sound record's unknown identifier, a number other than `expected`, or a wrong end mark."""
    if kind is None:
        message = f"a record has the identifier {record.identifier:04o} (octal), which is not documented"
        findings.error("scr-unknown-record", message, "passed over", place)
        return
    if skipped := (record.number - expected) % envelope.NUMBER_MODULUS:
        message = f"the {kind.label} has the record number {record.number}, where {expected} should come next"
        if skipped == envelope.NUMBER_MODULUS - 1:
            message += ", so a record may be there twice"
        elif skipped < envelope.NUMBER_MODULUS // 2:
            message += f", so {plural(skipped, 'record')} may be missing"
        findings.error("scr-record-number", message, "kept the records in tape order", place)
    if record.end_mark not in kind.end_marks and not record.damage & Damage.END_MARK:
        message = (
            f"the {kind.label} has the end mark {record.end_mark:04o}, not {kind.end_marks[0]:04o} (octal)"
        )
        findings.error("scr-end-mark", message, "used it", place)


class ChecksumTally:
    """Notices when checksums fail because the tape was written by another rule."""

    def __init__(self, rule: str) -> None:
        self.rule = rule
        self.records = 0
        self._fitting: Counter[str] = Counter()

    def add_failure(self, record: ScrRecord) -> None:
        self._fitting.update(envelope.rules_that_fit(record.words))

    def report(self, findings: Findings) -> None:
        for rule, count in self._fitting.most_common(1):
            if count > max(1, self.records // 2):
                findings.error(
                    "scr-checksum-rule",
                    f"{count:,} of {plural(self.records, 'record')} fail the {self.rule} checksum but "
                    f"fit the {rule} variant, so they are probably sound",
                    f"flagged them; give --scr-checksum {rule} to check them by that rule",
                )
