"""Findings: the one way in which every layer reports damage and oddities."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, overload

from tapeio.common.limits import MAX_FINDINGS_PER_CODE
from tapeio.common.text import plural

if TYPE_CHECKING:
    from tapeio.common.arrays import Integers, Mask

Severity = Literal["info", "warning", "error"]
Together = Literal["named", "counted"] | None

# The most stretches that one finding names.
_MOST_NAMED = 40


class Place(NamedTuple):
    """A byte offset in the image, a tape file, and a block of that file. Files and blocks count from 1."""

    offset: int | None = None
    file: int | None = None
    block: int | None = None

    def __str__(self) -> str:
        parts = (("file", self.file), ("block", self.block), ("offset", self.offset))
        return ", ".join(f"{name} {value}" for name, value in parts if value is not None)


NOWHERE = Place()


class Finding(NamedTuple):
    """Something that a reader met, where, and what it did about it.

    Attributes:
        severity: "error" if data is lost, damaged or contradicts its own checks; "warning" for an oddity that costs
            nothing; "info" for a remark.
        code: The name of the fault, for programs.
        message: What was met.
        action: What was done about it.
        offset: The byte offset in the image. Like `file` and `block`, it is None where unknown.
        file: The tape file, from 1.
        block: The block of that file, from 1.
    """

    severity: Severity
    code: str
    message: str
    action: str
    offset: int | None = None
    file: int | None = None
    block: int | None = None

    @property
    def place(self) -> Place:
        return Place(self.offset, self.file, self.block)

    def as_dict(self) -> dict[str, Any]:
        return self._asdict()

    def __str__(self) -> str:
        where = f" at {self.place}" if self.place != NOWHERE else ""
        return f"{self.severity} [{self.code}]{where}: {self.message}; {self.action}"


class Findings(Sequence[Finding]):
    """Findings in the order met. Past a limit for each code the rest are counted, in one closing finding."""

    def __init__(self, findings: Iterable[Finding] = ()) -> None:
        self._kept: list[Finding] = []
        self._seen: Counter[tuple[Severity, str]] = Counter()
        self._omitted: Counter[tuple[Severity, str]] = Counter()
        self.extend(findings)

    def add(self, finding: Finding) -> None:
        """Keep a finding, or only count it if its code has reached the limit."""
        key = (finding.severity, finding.code)
        if self._seen[key] < MAX_FINDINGS_PER_CODE:
            self._seen[key] += 1
            self._kept.append(finding)
        else:
            self._omitted[key] += 1

    def extend(self, findings: Iterable[Finding]) -> None:
        """Add each of the findings. Another `Findings` brings its counts past the limit too."""
        if isinstance(findings, Findings):
            self._omitted.update(findings._omitted)
            findings = findings._kept
        for finding in findings:
            self.add(finding)

    def add_new(self, found: Findings, *, counted: bool = True) -> None:
        """Add what another pass over the same blocks has found, without repeating what is here already.

        Args:
            found: The findings of that pass.
            counted: Also bring over the counts past the limit. Leave it off until the pass has ended.
        """
        known = set(self)
        for finding in found._kept:
            has_room = self._seen[finding.severity, finding.code] < MAX_FINDINGS_PER_CODE
            if finding not in known and (counted or has_room):
                self.add(finding)
        if counted:
            self._omitted |= found._omitted

    def omit(self, severity: Severity, code: str, count: int) -> None:
        """Count `count` findings of this severity and code without listing them."""
        if count > 0:
            self._omitted[severity, code] += count

    def add_each(
        self,
        failed: Mask,
        severity: Severity,
        code: str,
        message: Callable[[int], str],
        action: str,
        place: Callable[[int], Place],
    ) -> None:
        """Add a finding for each true element of a mask. Those past the limit are counted, and never worded.

        Args:
            failed: Which blocks, records or scans failed a check.
            severity: "info", "warning" or "error".
            code: The name of the fault.
            message: Words the fault, given an element's index.
            action: What was done about it.
            place: Says where an element lies, given its index.
        """
        indices = failed.nonzero()[0]
        room = MAX_FINDINGS_PER_CODE - self._seen[severity, code]
        for index in indices[:room].tolist():
            self.add(Finding(severity, code, message(index), action, *place(index)))
        self.omit(severity, code, len(indices) - room)

    def add_stretches(
        self,
        failed: Mask,
        finding: Finding,
        place: Callable[[int], Place],
        noun: str = "scan",
        together: Together = None,
    ) -> None:
        """Report the scans or records that failed a check, with a finding for each stretch: "scans 3 to 5: ...".

        Args:
            failed: Which of them failed. With further axes, which of their parts. The messages count from 1.
            finding: What is wrong with them. Its own place is ignored.
            place: Says where one lies, given its index.
            noun: What one is called.
            together: Make a single finding, placed at the first, for a fault that may come and go all through a
                file. With "named" it reads "scans 1, 3 to 5: ...", and with "counted", "... in 4 scans".
        """
        if not failed.any():
            return
        failed = failed.reshape(len(failed), -1).sum(axis=1) > 0
        firsts, lasts = failed.copy(), failed.copy()
        firsts[1:] &= ~failed[:-1]
        lasts[:-1] &= ~failed[1:]
        starts, stops = firsts.nonzero()[0], lasts.nonzero()[0] + 1

        def message(first: int) -> str:
            if together == "counted":
                return f"{finding.message} in {plural(int(failed.sum()), noun)}"
            which = slice(None) if together else starts.searchsorted([first])
            return f"{_name_stretches(starts[which], stops[which], noun)}: {finding.message}"

        if together:
            firsts[starts[1:]] = False
        self.add_each(firsts, finding.severity, finding.code, message, finding.action, place)

    def error(self, code: str, message: str, action: str, place: Place = NOWHERE) -> None:
        """Add an error. The arguments are the fields of `Finding`."""
        self.add(Finding("error", code, message, action, *place))

    def warning(self, code: str, message: str, action: str, place: Place = NOWHERE) -> None:
        """Add a warning. The arguments are the fields of `Finding`."""
        self.add(Finding("warning", code, message, action, *place))

    def info(self, code: str, message: str, action: str, place: Place = NOWHERE) -> None:
        """Add a remark. The arguments are the fields of `Finding`."""
        self.add(Finding("info", code, message, action, *place))

    def total(self, severity: Severity, code: str | None = None) -> int:
        """How many of this severity, and perhaps this code, were met, the omitted ones included."""
        met = (self._seen + self._omitted).items()
        return sum(count for (level, name), count in met if level == severity and code in (None, name))

    @property
    def listed(self) -> Sequence[Finding]:
        """The findings without the closing ones, which only count those past the limit."""
        return self._kept

    @property
    def has_errors(self) -> bool:
        return self.total("error") > 0

    def as_dicts(self) -> list[dict[str, Any]]:
        """The findings as dictionaries, ready for JSON."""
        return [finding.as_dict() for finding in self]

    def __iter__(self) -> Iterator[Finding]:
        yield from self._kept
        for (severity, code), count in self._omitted.items():
            yield Finding(severity, code, f"{count} more findings of this kind", "counted, not listed")

    def __len__(self) -> int:
        return len(self._kept) + len(self._omitted)

    @overload
    def __getitem__(self, index: int) -> Finding: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Finding]: ...
    def __getitem__(self, index: int | slice) -> Finding | Sequence[Finding]:
        return list(self)[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"Findings({list(self)!r})"


def _name_stretches(starts: Integers, stops: Integers, noun: str) -> str:
    """For example "scan 7", or "scans 1, 3 to 5 and 20 more"."""
    lengths = stops - starts
    named = ", ".join(
        f"{start + 1:,}" if stop == start + 1 else f"{start + 1:,} to {stop:,}"
        for start, stop in zip(starts[:_MOST_NAMED].tolist(), stops[:_MOST_NAMED].tolist(), strict=True)
    )
    rest = f" and {lengths[_MOST_NAMED:].sum():,} more" if len(lengths) > _MOST_NAMED else ""
    return f"{noun}{'s' if lengths.sum() > 1 else ''} {named}{rest}"
