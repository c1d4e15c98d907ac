"""The job of one input: a call of the command's function, and the entry that comes of it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tapeio._version import __version__
from tapeio.api.opening import opened_reels
from tapeio.api.per_input import per_input
from tapeio.api.results import FindingList
from tapeio.batch.catalogue import Entry, file_stamp, size_of
from tapeio.common.errors import TapeError, Unrecognised, cause
from tapeio.common.findings import Findings
from tapeio.disk.output import one_of_many, sync_outputs
from tapeio.disk.source import open_source
from tapeio.image.digest import tape_sha256
from tapeio.tape import Tape


@dataclass(frozen=True)
class Job:
    """One call of a command's function. It is plain data, so that another process or machine can run it.

    Attributes:
        checksums: Record the SHA-256 of the input's file and of its content.
        finished_sha256: If the file still has this checksum, there is nothing to do, and the status is "unchanged".
        protected: The files that its outputs may not replace.
        cut: Outputs of an earlier run that have since shrunk, which `one_of_many` may mend.
        later_reels: If the input is the first reel of a set, the path, size and time of each of the others.
    """

    function: Callable[..., Any]
    keywords: Mapping[str, Any]
    command: str
    path: str
    label: str
    output: str | None
    checksums: bool
    finished_sha256: str | None = None
    protected: Sequence[str] = ()
    cut: Sequence[str] = ()
    later_reels: Sequence[Entry] = ()
    version: str = __version__

    def run(self) -> Entry:
        """The input's entry in the catalogue. Whatever goes wrong goes into the entry, so that the rest go on."""
        with one_of_many(self.protected, self.cut) as written:
            entry = self._attempt(written)
        if self.output:
            folder = os.path.dirname(self.output)
            sizes = {path.relative_to(folder).as_posix(): size_of(path) for path in written}
            entry["written"] = dict(sorted(sizes.items()))
        return entry

    def _attempt(self, written: list[Path]) -> Entry:
        facts: Entry = {}
        try:
            if self.version != __version__:
                raise TapeError(
                    f"a worker has tapeio {__version__}, not {self.version}; install the same on all"
                )
            facts = file_stamp(self.path)
            if (self.checksums or self.finished_sha256) and not os.path.isdir(self.path):
                facts["file_sha256"] = open_source(self.path).sha256()
                if facts["file_sha256"] == self.finished_sha256:
                    return self._entry("unchanged")
            result = self._call()
            if self.output and not written and os.path.isfile(self.output):  # by a function of the user's
                written.append(Path(self.output))
            sync_outputs(written)
            # The entry's own keys come first, and nothing in the result may overwrite them.
            return self._entry("done") | facts | result | self._entry("done")
        except Unrecognised as error:
            return self.failed(str(error)) | facts | {"unrecognised": error.verdict}
        except TapeError as error:
            reason = str(error)
        except OSError as error:
            reason = f"cannot read {self.path}: {cause(error)}; check the path and its permissions"
        except Exception as error:
            reason = f"{self.path} met a fault in the program ({error!r}); run it alone to see where"
        return self.failed(reason) | facts

    def failed(self, reason: str) -> Entry:
        return self._entry("failed") | {"error": reason, "datasets": [], "findings": []}

    def _entry(self, status: str) -> Entry:
        entry = {"input": self.path, "command": self.command, "status": status, "label": self.label}
        return entry | ({"later_reels": self.later_reels} if self.later_reels else {})

    def _call(self) -> Entry:
        """The function's result, after the totals and times that let a catalogue be searched."""
        function, given = per_input(self.function).instead or self.function, self.keywords.get
        paths = [self.path, *(reel["input"] for reel in self.later_reels)]
        with opened_reels(paths, given("container"), given("block_size"), recfm=given("recfm")) as images:
            tape = Tape(images[0])
            source = [tape, *images[1:]] if self.later_reels else tape
            result = function(source, *filter(None, [self.output]), **self.keywords) or {}
            if self.checksums and "sha256" not in result:
                result = {"sha256": tape_sha256(tape), **result}
        # A function of the user's may return no findings. Those that the tape met then stand in for them.
        findings: Findings = tape.findings
        if isinstance(result.get("findings"), FindingList):
            findings = result["findings"].objects
        starts, ends = (
            [each[key] for each in result.get("datasets", ()) if each[key]]
            for key in ("start_time", "end_time")
        )
        return {
            "errors": findings.total("error"),
            "warnings": findings.total("warning"),
            "start_time": min(starts, default=None),
            "end_time": max(ends, default=None),
            **result,
            "findings": findings.as_dicts(),
        }
