"""The one driver, which maps any command's function over many inputs."""

from __future__ import annotations

import bisect
import contextlib
import dataclasses
import functools
import inspect
import itertools
import json
import os
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from tapeio.api.output_names import distinct_labels
from tapeio.api.per_input import per_input
from tapeio.api.results import Progress, no_progress
from tapeio.batch.catalogue import Catalogue, Entry, file_stamp, files_of, same_stamp
from tapeio.batch.inputs import CATALOGUE_NAME, IN_OUTPUT, Search, is_document
from tapeio.batch.job import Job
from tapeio.batch.pools import run_jobs
from tapeio.batch.rejudging import Rejudging, may_be_of_set
from tapeio.batch.reruns import left_to_do, reconciled, recorded_outputs
from tapeio.common.errors import TapeError
from tapeio.disk.output import PathLike, check_output, output_folder, output_lock
from tapeio.disk.source import is_standard_input, open_source


class Many(TypedDict):
    """What `--json` prints for many inputs.

    Attributes:
        summary: Counts of the `inputs`, and of those `done`, `skipped`, `failed` and `with_errors`. Where they are
            not 0, also of the inputs that failed as `unrecognised`, and of the files that are `unread` although
            they may hold data.
        inputs: Each input's entry in the catalogue, and whether it was `skipped`.
        passed_over: Each file that the search left out, if any: its `path`, the `reason`, and whether it
            `may_hold_data`.
    """

    summary: dict[str, int]
    inputs: list[Entry]
    passed_over: NotRequired[list[dict[str, Any]]]


def run_many(
    function: Callable[..., Any],
    inputs: PathLike | Sequence[PathLike],
    folder: PathLike | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    catalogue: PathLike | None = None,
    progress: Progress = no_progress,
    **keywords: Any,
) -> Many:
    """Call a command's function on each of many inputs. One that fails does not stop the rest.

    Args:
        function: Such as `tapeio.verify` or `tapeio.decode_to`. Or one of your own that takes an open tape, and
            an output's path if there is a `folder`, and returns a dictionary.
        inputs: Paths of images, and of folders to search.
        folder: Where the outputs go, each named after its input.
        jobs: Work on so many inputs at once, each in its own process. By default tapeio's own functions use all
            cores, and one of yours stays in this process.
        scheduler: Work on the Dask cluster that has this scheduler.
        catalogue: The file that records what is finished. By default it is `catalogue.jsonl` in `folder`.
        progress: Is called with the number of inputs finished, and their total.
        **keywords: For the function.

    Returns:
        What the command's `--json` prints for many inputs.

    Raises:
        TapeError: There is no input, a keyword has a wrong value, or the catalogue cannot be used.

    Example:
        tapeio.run_many(tapeio.decode_to, "archive", "netcdf", jobs=4, compress=True)
    """
    run = Run(function, inputs, folder, keywords, jobs=jobs, scheduler=scheduler, catalogue=catalogue)
    return run.result(list(run.entries(progress)))


class Run:
    """One function over many inputs. Making it checks the arguments and finds the inputs; `entries` does the work.

    Attributes:
        names: Each input's path as it was given or found, by its absolute path. A set has its first reel's.
        passed_over: The other files in the folders that were searched.
        tally: How many inputs have had each outcome so far.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        inputs: PathLike | Sequence[PathLike],
        folder: PathLike | None,
        keywords: Mapping[str, Any],
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        catalogue: PathLike | None = None,
    ) -> None:
        given = [os.fspath(each) for each in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]
        if jobs and scheduler:
            raise TapeError("--jobs and --scheduler were both given; give one of them")
        if jobs is not None and jobs < 1:
            raise TapeError(f"the number of jobs cannot be {jobs}; give 1 or more")
        if any(map(is_standard_input, given)):
            raise TapeError("standard input cannot be one of many inputs; give - alone, or save it to a file")
        self._function, self._rules = function, per_input(function)
        self._jobs, self._scheduler = (
            jobs or (None if _can_run_elsewhere(function, keywords) else 1),
            scheduler,
        )
        self._command = self._rules.name or function.__name__
        arguments = _arguments(function, folder is not None, keywords)
        self._rules.check(arguments)
        self._suffix = self._rules.suffix(arguments)

        self._folder = None if folder is None else os.fspath(folder) or "."
        self._keywords, layout = dict(keywords), keywords.get("layout")
        if layout is not None:
            self._keywords["layout"] = os.path.abspath(layout)  # a worker may have another current folder
        self._checksums = catalogue is not None or self._rules.checksums
        self._catalogue = catalogue or (self._folder and os.path.join(self._folder, CATALOGUE_NAME))
        self._given = set(given)
        # The outputs of an earlier run are no inputs, even if they lie among them.
        inside = os.path.join(os.path.realpath(self._folder), "") if self._folder else None
        outputs = functools.cache(lambda: self._outputs_in(self._read_catalogue()))
        search = Search(
            given,
            keywords.get("block_size"),
            self._folder,
            [self._catalogue, layout],
            lambda real: bool(inside and real.startswith(inside) and real in outputs()),
        )
        self.names = {os.path.abspath(path): path for path in search.inputs}
        self._inputs = list(self.names)
        self._later_reels = self._find_sets(arguments)
        for reels in self._later_reels.values():
            for reel in reels:
                del self.names[reel["input"]]
        self.passed_over = search.passed_over
        self.tally: Counter[str] = Counter()

    def entries(
        self, progress: Progress = no_progress, notify: Callable[[str], None] = lambda text: None
    ) -> Iterator[Entry]:
        """Each input's entry in order, after those that are `skipped` because an earlier run finished them."""
        with contextlib.ExitStack() as stack:
            if self._folder:
                stack.enter_context(output_folder(self._folder))
            if self._catalogue:
                check_output(
                    self._catalogue,
                    force=True,
                    inputs=filter(None, [*self._inputs, self._keywords.get("layout")]),
                )
                stack.enter_context(output_lock(Path(self._catalogue)))
            catalogue, protected = self._read_catalogue(), self._protected()
            if catalogue:
                catalogue.follow_moves(self.names)
            jobs, rejudging = {}, Rejudging(list(self.names), self._keywords)
            # An entry is recorded as soon as it comes, but waits for its turn to be shown.
            turns: deque[str] = deque()
            finished: dict[str, tuple[Entry, bool]] = {}

            def in_turn() -> Iterator[Entry]:
                while turns and turns[0] in finished:
                    entry, skipped = finished.pop(turns.popleft())
                    if self._rules.rejudges and (rejudged := rejudging.of(entry)):
                        entry = rejudged
                        if catalogue:
                            catalogue.add(entry)
                    yield self._counted(entry, skipped, progress)

            for job in self._jobs_for_all(catalogue, protected):
                left = left_to_do(job, catalogue) if catalogue else job
                old = catalogue.entry(job.path) if catalogue else {}
                # What was judged with other reels is judged again, since they may have changed or gone.
                if old.get("later_reels", ()) != job.later_reels or "set" in old:
                    left = dataclasses.replace(left or job, finished_sha256=None)
                if left:
                    jobs[job.path] = left
                    turns.append(job.path)
                elif self._rules.rejudges and may_be_of_set(old):
                    finished[job.path] = old, True
                    turns.append(job.path)
                else:
                    yield self._counted(old, True, progress)
            if catalogue:
                stack.callback(catalogue.close)
            results = run_jobs(list(jobs.values()), self._jobs, self._scheduler, notify)
            yield from in_turn()
            for entry in stack.enter_context(contextlib.closing(results)):
                skipped = entry["status"] == "unchanged"
                if catalogue and skipped:
                    entry = catalogue.entry(entry["input"])
                elif catalogue:
                    catalogue.add(
                        entry := reconciled(entry, jobs[entry["input"]], catalogue, protected, notify)
                    )
                finished[entry["input"]] = entry, skipped
                yield from in_turn()
            if catalogue:
                catalogue.close()
                catalogue.tidy()
        self._count_passed_over(catalogue)

    def result(self, entries: Sequence[Entry]) -> Many:
        """All the entries, in the order of the inputs."""
        by_input = {entry["input"]: entry for entry in entries}
        summary = {"inputs": len(self.names), **self.tally}
        result: Many = {"summary": summary, "inputs": [by_input[path] for path in self.names]}
        if self.passed_over:
            result["passed_over"] = [each._asdict() for each in self.passed_over]
        return result

    def _find_sets(self, arguments: Mapping[str, Any]) -> dict[str, list[Entry]]:
        """For the first reel of each set in the folders that were searched, its later reels."""
        if not self._rules.sets:
            return {}
        catalogue = self._read_catalogue()

        def is_alone(path: str) -> bool:
            """It is in no set if the user named it, or if an earlier run found it whole. Then it stays unopened."""
            entry = catalogue.entry(path) if catalogue else {}
            is_whole = entry.get("errors") == entry.get("warnings") == 0 and "later_reels" not in entry
            return self.names[path] in self._given or (is_whole and same_stamp(_stamp(path), entry))

        runs = (list(paths) for alone, paths in itertools.groupby(self.names, is_alone) if not alone)
        sets = (reels for paths in runs if paths[1:] for reels in self._rules.sets(paths, arguments))
        return {first: [{"input": path} | _stamp(path) for path in later] for first, *later in sets}

    def _read_catalogue(self) -> Catalogue | None:
        if not self._catalogue:
            return None
        return Catalogue(Path(self._catalogue), self._command, _settings(self._function, self._keywords))

    def _outputs_in(self, catalogue: Catalogue | None) -> set[str]:
        if not (catalogue and self._folder):
            return set()
        return recorded_outputs(catalogue, self._function, os.path.abspath(self._folder))

    def _protected(self) -> set[str]:
        """The files that no job may replace, by every real path that leads to them."""
        if not self._folder:
            return set()
        files: list[Any] = [self._keywords.get("layout"), self._catalogue]
        files += [each.path for each in self.passed_over if each.may_hold_data or each.reason == IN_OUTPUT]
        for path in self._inputs:
            with contextlib.suppress(TapeError, ValueError):  # its job will report it
                files += files_of(path)
        paths = [Path(file).absolute() for file in files if file]
        real = os.path.realpath
        return {each for path in paths for each in (real(path), os.path.join(real(path.parent), path.name))}

    def _jobs_for_all(self, catalogue: Catalogue | None, protected: set[str]) -> Iterator[Job]:
        labels = distinct_labels(list(self.names), catalogue.labels() if catalogue else {})
        in_order = sorted(protected, key=str.casefold)
        for path in self.names:
            label, output, near = labels[path], None, []
            if self._folder:
                output = os.path.abspath(os.path.join(self._folder, label + self._suffix))
                # To send every job all the protected files would be slow. It needs only those whose paths start
                # as its outputs' do.
                for start in (os.path.join(os.path.realpath(self._folder), label), os.path.realpath(output)):
                    first, end = (
                        bisect.bisect(in_order, start.casefold() + last, key=str.casefold)
                        for last in ("", "\U0010ffff")
                    )
                    near += in_order[max(first - 1, 0) : end]
            yield Job(
                self._function,
                self._keywords,
                self._command,
                path,
                label,
                output,
                self._checksums,
                protected=near,
                later_reels=self._later_reels.get(path, ()),
            )

    def _count_passed_over(self, catalogue: Catalogue | None) -> None:
        if any(each.reason == IN_OUTPUT for each in self.passed_over):
            # A file that a killed run left in the output folder is no unread input once this run has claimed it.
            outputs = self._outputs_in(catalogue)
            self.passed_over = [
                each._replace(may_hold_data=False) if os.path.realpath(each.path) in outputs else each
                for each in self.passed_over
            ]
        self.tally.update("unread" for each in self.passed_over if each.may_hold_data)

    def _counted(self, entry: Entry, skipped: bool, progress: Progress) -> Entry:
        tally, failed = self.tally, entry["status"] != "done"
        tally.update(done=int(not (failed or skipped)), skipped=int(skipped), failed=int(failed))
        tally.update(with_errors=int(bool(entry.get("errors"))))
        if "unrecognised" in entry:
            tally["unrecognised"] += 1
            # A note or a photograph that a folder happens to hold is no loss.
            if self.names[entry["input"]] in self._given or not is_document(entry["input"]):
                tally["unread"] += 1
        progress(tally["done"] + tally["skipped"] + tally["failed"], len(self.names))
        return entry | {"skipped": skipped}


def _can_run_elsewhere(function: Callable[..., Any], keywords: Mapping[str, Any]) -> bool:
    """Whether other processes may be used unasked. The user's own code or objects may have effects in this one."""
    values = (
        each
        for value in keywords.values()
        for each in (value if isinstance(value, list | tuple) else [value])
    )
    is_plain = all(isinstance(each, str | int | float | os.PathLike | None) for each in values)
    return is_plain and function.__module__.startswith("tapeio.")


def _stamp(path: str) -> Entry:
    try:
        return file_stamp(path)
    except (OSError, TapeError):  # its job will report it
        return {}


def _arguments(function: Callable[..., Any], has_output: bool, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The function's arguments by name, with its defaults. Keywords that it does not take are a TypeError."""
    try:
        bound = inspect.signature(function).bind(*[""] * (1 + has_output), **keywords)
    except TypeError as error:
        with_or_without = "with" if has_output else "without"
        raise TypeError(f"{function.__name__}(), {with_or_without} an output folder: {error}") from None
    bound.apply_defaults()
    return dict(bound.arguments)


def _settings(function: Callable[..., Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """What a result depends on besides the input, as JSON gives it back.

    Defaults are left out, so that a catalogue stays true when a later release adds a keyword.
    """
    defaults = {name: each.default for name, each in inspect.signature(function).parameters.items()}
    settings = {
        name: value
        for name, value in keywords.items()
        if name != "force"
        and value not in ((), [])
        and value is not None
        and value != defaults.get(name, False)
    }
    if "layout" in settings:
        settings["layout_sha256"] = open_source(settings.pop("layout")).sha256()
    if settings.get("to") == "netcdf":  # the default, which stored catalogues leave out
        del settings["to"]
    return json.loads(json.dumps(settings, default=lambda value: getattr(value, "name", None) or str(value)))
