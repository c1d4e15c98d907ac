"""Where jobs run: in this process, in local processes, or on a Dask cluster. Results come as they finish."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence

from tapeio.batch.job import Job, Result
from tapeio.common.errors import TapeError, needs_extra

_CONNECT_SECONDS = 20
_MOST_PROCESSES_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more


def in_local_processes(jobs: Sequence[Job], processes: int) -> Iterator[Result]:
    if sys.platform == "win32":
        processes = min(processes, _MOST_PROCESSES_ON_WINDOWS)
    waiting = deque(jobs)
    while waiting:
        # A process that dies takes its pool with it. Each job that was running then gets a pool of its own.
        cut_off = yield from _run_in_pool(waiting, processes)
        for job in cut_off:
            if (yield from _run_in_pool(deque([job]), 1)):
                yield job.failed(f"the process that read {job.path} died; check the memory and the disk")


def _run_in_pool(waiting: deque[Job], processes: int) -> Generator[Result, None, list[Job]]:
    """Run jobs until none waits or a process dies, and return the jobs that the death cut off."""
    from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
    from multiprocessing import active_children

    others = set(active_children())
    running: dict[Future[Result], Job] = {}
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


def on_cluster(jobs: Sequence[Job], address: str, notify: Callable[[str], None]) -> Iterator[Result]:
    """Run the jobs on a Dask cluster. Its scheduler gives a dead worker's jobs to another."""
    with needs_extra("dask", "--scheduler"):
        from distributed import Client, as_completed
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise TapeError(
            f"cannot reach a Dask scheduler at {address} ({error}); check the address, such as tcp://host:8786"
        ) from error
    with client:
        if not client.nthreads():
            notify(f"the scheduler at {address} has no workers yet; waiting for one")
        futures = dict(zip(client.map(Job.run, jobs, pure=False), jobs, strict=True))
        for future in as_completed(list(futures), loop=client.loop):
            job = futures.pop(future)
            try:
                result = future.result()
            except Exception as error:
                if client.status != "running" or future.cancelled():
                    raise TapeError(
                        f"the Dask scheduler at {address} was lost; start it, and run the same command to go on"
                    ) from error
                result = job.failed(
                    f"the cluster could not finish {job.path} ({error}); look at the workers' logs"
                )
            future.release()
            yield result
