"""Where jobs run: in this process, in local processes, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TYPE_CHECKING

from tapeio.batch.catalogue import Entry, size_of
from tapeio.batch.job import Job
from tapeio.common.errors import TapeError, needs_extra

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

_CONNECT_SECONDS = 20
_MOST_PROCESSES_ON_WINDOWS = 60  # it cannot wait for more
# The least work that repays the start of a pool. A forked process has its modules already; a new one imports them.
_SECONDS_FOR_FORKING, _SECONDS_FOR_SPAWNING = 0.3, 3.0
_BYTES_A_SECOND = 200e6  # about the speed of the quicker commands
_TIDYING_SECONDS = 2


def run_jobs(
    jobs: Sequence[Job], processes: int | None, scheduler: str | None, notify: Callable[[str], None]
) -> Generator[Entry, None, None]:
    """Each job's entry, as it finishes. With no number of `processes`, all cores work if that saves time."""
    if scheduler and jobs:
        yield from _on_cluster(jobs, scheduler, notify)
        return
    waiting = deque(jobs)
    if processes is None:
        yield from _while_little_is_left(waiting)
        processes = _cores() if waiting else 1
    if processes > 1:
        yield from _in_local_processes(waiting, processes)
    else:
        yield from map(Job.run, waiting)


def _while_little_is_left(waiting: deque[Job]) -> Iterator[Entry]:
    """Run jobs here, until the sizes of the rest, or the pace so far, show that a pool would be quicker."""
    sizes = [size_of(job.path) or 0 for job in waiting]
    # The largest input takes as long in a pool, so only the others can gain.
    if (sum(sizes) - max(sizes, default=0)) / _BYTES_A_SECOND > _worth_a_pool() / 2:
        return
    spent = longest = 0.0
    for done in range(len(waiting)):
        # The longest job is left out of the pace, since its time may have gone on imports.
        if len(waiting) > 1 and (spent - longest) / max(done - 1, 1) * len(waiting) > _worth_a_pool():
            return
        start = time.perf_counter()
        entry = waiting.popleft().run()
        seconds = time.perf_counter() - start
        spent, longest = spent + seconds, max(longest, seconds)
        yield entry


def _worth_a_pool() -> float:
    return _SECONDS_FOR_FORKING if _can_fork() else _SECONDS_FOR_SPAWNING


def _cores() -> int:
    from multiprocessing import parent_process

    if parent_process():  # this is a worker of the caller's own pool, which has shared out the cores already
        return 1
    from loky import cpu_count  # it heeds a container's quota

    return int(cpu_count())


def _can_fork() -> bool:
    """Forking is safe only with no other thread, not even a library's, since a thread may hold a lock."""
    with contextlib.suppress(OSError):
        return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    return False


def _pool(processes: int) -> Executor:
    if _can_fork():
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context

        return ProcessPoolExecutor(processes, get_context("fork"), _start_worker)
    # Python's own new processes would each run the caller's script again, unless it has a `__main__` guard.
    import loky

    return loky.ProcessPoolExecutor(processes, initializer=_start_worker, env={"OPENBLAS_NUM_THREADS": "1"})


def _in_local_processes(waiting: deque[Job], processes: int) -> Iterator[Entry]:
    if sys.platform == "win32":
        processes = min(processes, _MOST_PROCESSES_ON_WINDOWS)
    while waiting:
        # A process that dies takes its pool with it. Each job that the pool held then gets a pool of its own.
        cut_off = yield from _run_in_pool(waiting, processes)
        for job in cut_off:
            if (yield from _run_in_pool(deque([job]), 1)):
                yield job.failed(f"the process that read {job.path} died; check the memory and the disk")


def _run_in_pool(waiting: deque[Job], processes: int) -> Generator[Entry, None, list[Job]]:
    """Run jobs until none waits or a process dies, and return the jobs that the death cut off."""
    from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
    from multiprocessing import active_children

    others = set(active_children())
    running: dict[Future[Entry], Job] = {}
    with _pool(min(processes, len(waiting))) as pool:
        try:
            while waiting or running:
                # With a job in reserve for each, no worker waits while a result is recorded.
                while waiting and len(running) < 2 * processes:
                    future = pool.submit(_run_in_worker, waiting[0])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    del running[future]
                    yield result
        except BrokenExecutor:
            return list(running.values())
        except BaseException:
            workers = set(active_children()) - others
            for worker in workers:
                worker.terminate()
            for worker in workers:
                worker.join(_TIDYING_SECONDS)
                if sys.platform != "win32" and worker.pid and worker.is_alive():
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(worker.pid, signal.SIGKILL)
            raise
    return []


def _run_in_worker(job: Job) -> Entry:
    """A worker that is told to stop first removes its unfinished output."""

    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise KeyboardInterrupt

    try:
        signal.signal(signal.SIGTERM, stop)
        entry = job.run()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    except KeyboardInterrupt:
        os._exit(1)
    return entry


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""
    from multiprocessing import parent_process

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def follow_parent() -> None:
        if parent := parent_process():
            if parent.sentinel is None:  # loky gives none on Unix, where an orphan gets a new parent
                while os.getppid() == parent.pid:
                    time.sleep(0.1)
            else:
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
