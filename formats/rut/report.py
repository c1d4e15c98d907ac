"""Findings for a check that is made on many records at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tapeio.decoding import Array, Finding, Findings, Mask, Severity, Stream, plural

_MOST_LISTED = 20


class Report:
    def __init__(self, stream: Stream, findings: Findings) -> None:
        self.stream, self.findings = stream, findings

    def at(self, position: int, severity: Severity, code: str, message: str, action: str) -> None:
        self.findings.add(Finding(severity, code, message, action, *self.stream.place(position)))

    def each(
        self,
        failed: Mask,
        positions: Array,
        severity: Severity,
        code: str,
        message: Callable[[int], str],
        action: str,
    ) -> None:
        """A finding for each failure, worded from its index. Past a few, the rest are counted."""
        indices = np.flatnonzero(failed)
        for index in indices[:_MOST_LISTED].tolist():
            self.at(int(positions[index]), severity, code, message(index), action)
        self.findings.omit(severity, code, len(indices) - _MOST_LISTED)

    def once(
        self, failed: Mask, positions: Array, severity: Severity, code: str, trouble: str, action: str
    ) -> None:
        """One finding for all the records that fail, placed at the first."""
        if count := int(np.count_nonzero(failed)):
            message = f"{trouble} in {plural(count, 'record')}"
            self.at(int(positions[failed.argmax()]), severity, code, message, action)
