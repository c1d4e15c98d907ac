"""One command on one input. A job is plain data, so that another process or machine can run it."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from tapeio._version import __version__
from tapeio.common.errors import TapeError, Unrecognised, cause
from tapeio.common.findings import Findings
from tapeio.decoding.choice import choose_container, choose_format
from tapeio.decoding.contents import Contents
from tapeio.decoding.format import Format
from tapeio.decoding.opening import open_tape
from tapeio.disk.source import open_source
from tapeio.export.choices import Advance, Choices
from tapeio.image.opening import Input
from tapeio.image.raw_files import dd_files, sidecar_beside
from tapeio.inspection.summary import describe_dataset, describe_structure, require_recognised, summarise

Result = dict[str, Any]
# Given an input and the path of its output, it gives the command's JSON and the findings.
Work = Callable[[str, str], tuple[Result, Findings]]


@dataclass(frozen=True)
class Task:
    """A command and its settings, the same for every input of a run."""

    command: str
    container: str | None = None
    block_size: int | None = None
    format: str | Format | None = None
    layout: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    choices: Choices = field(default_factory=Choices)
    folder: str = ""
    output_file: str | None = None
    force: bool = False

    def settings(self) -> dict[str, Any]:
        """What the result depends on, besides the input."""
        layout = self.layout and open_source(self.layout).sha256()
        given = {"container": self.container, "block_size": self.block_size, "format": self.format}
        given |= {"layout_sha256": layout, **self.options, **asdict(self.choices)}
        if given["to"] == Choices.to:  # a catalogue that names no kind of file means the usual one
            del given["to"]
        return {
            name: list(value) if isinstance(value, tuple) else value for name, value in given.items() if value
        }

    def chosen_format(self) -> str | Format | None:
        return choose_format(self.format, self.layout, self.options)

    def run(
        self,
        paths: Sequence[Input],
        label: str = "",
        *,
        among_many: bool = False,
        checksum: bool = False,
        advance: Advance = lambda done, total: None,
        on_output: Callable[[Path], None] = lambda path: None,
    ) -> tuple[Result, Findings]:
        """Do the work on one input. Only `decode` takes several paths, as reels that follow one another."""
        format = self.chosen_format()
        container = choose_container(self.container, self.block_size, self.options.get("recfm"))
        with contextlib.ExitStack() as stack:
            tapes = [
                stack.enter_context(open_tape(path, container, block_size=self.block_size)) for path in paths
            ]
            tape, findings = tapes[0], tapes[0].findings
            if self.command == "verify":
                from tapeio.inspection.verify import verify

                result = verify(tape, format, self.options, advance)
            elif self.command == "info":
                result = summarise(tape, format, self.options)
                require_recognised(tape, result)
            else:
                result, findings = self._decode(
                    Contents(tapes, format, self.options), label, among_many, advance, on_output
                )
            if checksum and "sha256" not in result:
                from tapeio.image.digest import tape_sha256

                result = {"sha256": tape_sha256(tape), **result}
            return result, findings

    def _decode(
        self,
        contents: Contents,
        label: str,
        among_many: bool,
        advance: Advance,
        on_output: Callable[[Path], None],
    ) -> tuple[Result, Findings]:
        from tapeio.export.folder import Export

        export = Export(contents, self.choices, force=self.force, among_many=among_many)
        if self.output_file:
            written = export.to_file(Path(self.output_file), advance)
        else:
            written = export.to_folder(Path(self.folder), label, advance)
        datasets, outputs = [], []
        for dataset, path in written:
            on_output(path)
            datasets.append(describe_dataset(dataset) | {"output": path.name})
            outputs.append(self.output_file or os.path.join(self.folder, path.name))
        findings = export.findings()
        return {
            **describe_structure(contents.tapes[0]),
            "formats": list(dict.fromkeys(dataset["format"] for dataset in datasets)),
            "datasets": datasets,
            "outputs": outputs,
            "findings": findings.as_dicts(),
        }, findings


@dataclass(frozen=True, kw_only=True)
class OutputTask(Task):
    """A command that makes one file or folder of each input, named by the input's label and `suffix`."""

    work: Work
    suffix: str = ""

    def run(self, paths: Sequence[Any], label: str = "", **unused: Any) -> tuple[Result, Findings]:
        result, findings = self.work(paths[0], os.path.join(self.folder, label + self.suffix))
        return result | {"findings": findings.as_dicts()}, findings


@dataclass(frozen=True)
class Job:
    """A task on one of many inputs. `checksum` asks for the SHA-256 of its file and of its content."""

    task: Task
    path: str
    label: str
    checksum: bool
    version: str = __version__

    def run(self) -> Result:
        """The input's entry in the catalogue. Whatever goes wrong goes into the entry, so that the rest go on."""
        facts: Result = {}
        try:
            if self.version != __version__:
                raise TapeError(
                    f"a worker has tapeio {__version__}, not {self.version}; install the same on all"
                )
            facts = file_stamp(self.path)
            if self.checksum and not os.path.isdir(self.path):
                facts["file_sha256"] = open_source(self.path).sha256()
            result, findings = self.task.run([self.path], self.label, among_many=True, checksum=self.checksum)
        except Unrecognised as error:
            return self.failed(str(error)) | facts | {"unrecognised": error.verdict}
        except Exception as error:
            return self.failed(self._reason(error)) | facts
        if self.task.command == "decode":
            # Each data set names its own file, so the entry stays true if the folder is moved.
            del result["outputs"]
        starts, ends = (
            [each[key] for each in result.get("datasets", ()) if each[key]]
            for key in ("start_time", "end_time")
        )
        return {
            **self._entry("done"),
            **facts,
            "errors": findings.total("error"),
            "warnings": findings.total("warning"),
            "start_time": min(starts, default=None),
            "end_time": max(ends, default=None),
            **result,
            "input": self.path,
        }

    def failed(self, reason: str) -> Result:
        return self._entry("failed") | {"error": reason, "datasets": [], "findings": []}

    def _reason(self, error: Exception) -> str:
        if isinstance(error, TapeError):
            return str(error)
        if isinstance(error, OSError):
            return f"cannot read {self.path}: {cause(error)}; check the path and its permissions"
        return f"{self.path} met a fault in the program ({error!r}); run it alone to see where"

    def _entry(self, status: str) -> Result:
        return {"input": self.path, "command": self.task.command, "status": status, "label": self.label}


def file_stamp(path: str) -> Result:
    """The size and time by which a rerun knows that an input has not changed. A sidecar and dd's files count too."""
    parts = dd_files(Path(path)) if os.path.isdir(path) else [Path(path)]
    states = [os.stat(part) for part in parts]
    size = sum(state.st_size for state in states)
    if sidecar := sidecar_beside(Path(path)):
        states.append(os.stat(sidecar))
    return {"size": size, "modified_ns": max(state.st_mtime_ns for state in states)}
