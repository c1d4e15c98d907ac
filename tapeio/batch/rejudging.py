"""Judging the archives of `info` and `verify` by the whole set, where a folder's reels continue one another.

Each reel is first checked alone, so that it has its own checksum. Only one whose archive seems to break off leads to
a look at the tapes after it, so sound tapes cost nothing.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from tapeio.api.opening import opened, opened_reels
from tapeio.archives.contents import survey_archives
from tapeio.archives.sets import reel_groups
from tapeio.batch.catalogue import Entry
from tapeio.common.errors import TapeError
from tapeio.common.findings import Finding, Findings

# What reading one reel of a sound set can give.
_CODES = (
    "file-damaged", "file-in-doubt", "archive-damaged", "archive-end-missing", "inner-archive-damaged",
    "continues-on-another-reel", "starts-on-another-reel",
)  # fmt: skip


def may_be_of_set(entry: Entry) -> bool:
    return bool(entry.get("archives")) and any(each["code"] in _CODES for each in entry["findings"])


class Rejudging:
    """Takes the entries of a run in the order of its `paths`."""

    def __init__(self, paths: Sequence[str], keywords: Mapping[str, Any]) -> None:
        self._paths = paths
        self._how: dict[str, Any] = {
            name: keywords.get(name) for name in ("container", "block_size", "recfm")
        }
        # For each reel: its set, what its archives gave alone, and its share of what they give together.
        self._reels: dict[str, tuple[list[str], Findings, list[Finding]]] = {}

    def of(self, entry: Entry) -> Entry | None:
        """The entry with the set's findings about its archives, or None if it is in no set."""
        path = entry["input"]
        if path not in self._reels and may_be_of_set(entry):
            reels = next(
                reel_groups(self._paths[self._paths.index(path) :], partial(opened, **self._how)), []
            )
            if reels[1:] and reels[0] == path:
                with contextlib.suppress(TapeError, OSError):  # then each reel keeps its own findings
                    self._survey(reels)
        if path not in self._reels or entry["status"] != "done":
            return None
        reels, alone, share = self._reels.pop(path)
        stale = [each.as_dict() for each in alone if each.code in _CODES]
        findings = [each for each in entry["findings"] if each not in stale]
        entry = entry | {"set": reels, "findings": findings + [each.as_dict() for each in share]}
        for severity in ("error", "warning"):
            entry[f"{severity}s"] -= sum(alone.total(severity, code) for code in _CODES)
            entry[f"{severity}s"] += sum(each.severity == severity for each in share)
        damaged = sum(each.code == "file-damaged" for each in share)
        entry["archives"] = [each | {"damaged": min(each["damaged"], damaged)} for each in entry["archives"]]
        if "ok" in entry:
            entry["ok"] = not entry["errors"]
            is_sound = entry["checks"]["content"] and not any(each.severity == "error" for each in share)
            entry["checks"] = entry["checks"] | {"content": entry["ok"] or is_sound}
        return entry

    def _survey(self, reels: list[str]) -> None:
        with opened_reels(reels, **self._how) as tapes:
            alone = [survey_archives([tape])[1] for tape in tapes]
            _, together = survey_archives(tapes)
        self._reels |= {path: (reels, found, []) for path, found in zip(reels, alone, strict=True)}
        for finding in together:
            # It goes to the reel that shows it alone too. One that only the whole set shows goes to the first.
            path = next(
                (path for path, found in zip(reels, alone, strict=True) if finding in list(found)), None
            )
            if not path:
                message = f"{finding.message} (in the set that starts with this reel)"
                self._reels[reels[0]][2].append(finding._replace(message=message))
            elif finding.code in _CODES:
                self._reels[path][2].append(finding)
