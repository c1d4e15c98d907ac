"""The job of one input, and where it runs: in this process, in local processes, or on a Dask cluster."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tapeio._version import __version__
from tapeio.api.opening import opened_reels
from tapeio.api.per_input import per_input
from tapeio.api.results import FindingList
from tapeio.batch.catalogue import Entry, file_stamp, size_of
from tapeio.common.errors import TapeError, Unrecognised, cause, needs_extra
from tapeio.common.findings import Findings
from tapeio.disk.output import one_of_many, sync_outputs
from tapeio.disk.source import open_source
from tapeio.image.digest import tape_sha256
from tapeio.tape import Tape

_CONNECT_SECONDS = 20
_MOST_PROCESSES_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more


@dataclass(frozen=True)
class Job:
    """One call of a command's function. It is plain data, so that another process or machine can run it.

    Attributes:
        checksums: Record the SHA-256 of the input's file and of its content.
        finished_sha256: If the file still has this checksum, there is nothing to do, and the status is "unchanged".
        protected: With `cut`, as for `one_of_many`.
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


def run_jobs(
    jobs: Sequence[Job], processes: int, scheduler: str | None, notify: Callable[[str], None]
) -> Generator[Entry, None, None]:
    """Each job's entry, as it finishes."""
    if scheduler and jobs:
        yield from _on_cluster(jobs, scheduler, notify)
    elif processes > 1:
        yield from _in_local_processes(jobs, processes)
    else:
        yield from map(Job.run, jobs)


def _in_local_processes(jobs: Sequence[Job], processes: int) -> Iterator[Entry]:
    if sys.platform == "win32":
        processes = min(processes, _MOST_PROCESSES_ON_WINDOWS)
    waiting = deque(jobs)
    while waiting:
        # A process that dies takes its pool with it. Each job that was running then gets a pool of its own.
        cut_off = yield from _run_in_pool(waiting, processes)
        for job in cut_off:
            if (yield from _run_in_pool(deque([job]), 1)):
                yield job.failed(f"the process that read {job.path} died; check the memory and the disk")


def _run_in_pool(waiting: deque[Job], processes: int) -> Generator[Entry, None, list[Job]]:
    """Run jobs until none waits or a process dies, and return the jobs that the death cut off."""
    from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
    from multiprocessing import active_children

    others = set(active_children())
    running: dict[Future[Entry], Job] = {}
    with ProcessPoolExecutor(min(processes, len(waiting)), initializer=_start_worker) as pool:
        try:
            while waiting or running:
                while waiting and len(running) < processes:
                    future = pool.submit(Job.run, waiting[0])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    del running[future]
                    yield result
        except BrokenExecutor:
            return list(running.values())
        except BaseException:
            for worker in set(active_children()) - others:
                worker.kill()
            raise
    return []


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""
    from multiprocessing import parent_process

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def follow_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _on_cluster(jobs: Sequence[Job], address: str, notify: Callable[[str], None]) -> Iterator[Entry]:
    """Run the jobs on a Dask cluster. Its scheduler gives a dead worker's jobs to another, a few times."""
    with needs_extra("dask", "--scheduler"):
        from distributed import Client, KilledWorker, as_completed
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise TapeError(
            f"cannot reach a Dask scheduler at {address} ({error}); check the address, such as tcp://host:8786"
        ) from error
    with client:
        if not client.nthreads():
            notify(f"the scheduler at {address} has no workers yet; waiting for one")
        batches = deque([jobs])
        while batches:
            batch = batches.popleft()
            futures = dict(zip(client.map(Job.run, batch, pure=False), batch, strict=True))
            for future in as_completed(list(futures), loop=client.loop):
                job = futures.pop(future)
                try:
                    yield future.result()
                except Exception as error:
                    if client.status != "running" or future.cancelled():
                        raise TapeError(
                            f"the Dask scheduler at {address} was lost; start it, and run the same command to go on"
                        ) from error
                    if isinstance(error, KilledWorker) and len(batch) > 1:
                        # Dask blames a death on every job that the worker held, so each is tried again alone.
                        batches.append([job])
                    else:
                        yield job.failed(
                            f"the cluster could not finish {job.path} ({error}); look at the workers' logs"
                        )
                future.release()
