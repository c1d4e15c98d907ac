"""Time and peak memory of whole processes, and the rows of the result."""

from __future__ import annotations

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

Command = Sequence[str | Path]
Value = TypeVar("Value")

TAPEIO = str(Path(sys.executable).with_name("tapeio"))
_PEERS = Path(os.environ.get("TAPEIO_PEERS", Path.home() / ".cache" / "tapeio-peers"))
PYTROLL_PYTHON = _PEERS / "pytroll" / "bin" / "python"
GDAL_PYTHON = Path("/usr/bin/python3")

# A child inherits its parent's peak memory, so the parent is an interpreter that has loaded nothing.
_LAUNCHER = """
import os, sys, time
actions = [(os.POSIX_SPAWN_OPEN, fd, sys.argv[fd], os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644) for fd in (1, 2)]
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[3], sys.argv[3:], os.environ, file_actions=actions), 0)
print([os.waitstatus_to_exitcode(status), time.perf_counter() - start, usage.ru_maxrss / 1024])
"""


class Failure(Exception):
    """A row could not be measured, or the results differ."""


class Cost(NamedTuple):
    seconds: float
    mebibytes: float | None = None

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s" + (f", {self.mebibytes:,.0f} MiB" if self.mebibytes else "")


@dataclass(frozen=True)
class Row:
    """Our cost beside another's. The goals are a ratio of times, a peak in MiB, and a ratio of peaks."""

    job: str
    ours: Cost
    peer: str
    theirs: Cost
    goal: float | None = None
    memory_goal: float | None = None
    memory_ratio_goal: float | None = None

    def cells(self) -> list[str]:
        ratio = self.ours.seconds / self.theirs.seconds
        shown, goals = f"{ratio:.2g}" if ratio < 1 else f"{ratio:.2f}", {}
        if self.goal:
            goals[f"{self.goal:g}"] = ratio <= self.goal
        if self.memory_goal and self.ours.mebibytes:
            goals[f"{self.memory_goal:g} MiB"] = self.ours.mebibytes <= self.memory_goal
        if self.memory_ratio_goal and self.ours.mebibytes and self.theirs.mebibytes:
            growth = self.ours.mebibytes / self.theirs.mebibytes
            shown += f"; memory {growth:.2f}"
            goals[f"memory {self.memory_ratio_goal:g}"] = growth <= self.memory_ratio_goal
        verdict = "; ".join(goal if met else f"{goal} **missed**" for goal, met in goals.items())
        return [self.job, str(self.ours), f"{self.peer}: {self.theirs}", shown, verdict]


@dataclass(frozen=True)
class Bench:
    """A folder for inputs, which are made once, and for outputs, which are removed before each run."""

    folder: Path
    repeats: int

    @property
    def out(self) -> Path:
        return self.folder / "out"

    def input(self, name: str, make: Callable[[Path], object]) -> Path:
        path = self.folder / name
        if not path.exists():
            unfinished = self.folder / f"unfinished-{name}"
            unfinished.unlink(missing_ok=True)
            make(unfinished)
            unfinished.rename(path)
        return path

    def race(self, *commands: Command, status: int = 0) -> list[Cost]:
        """Run the commands in turn: once to warm the cache, then for the median time and the highest peak."""
        rounds = [[self.run(command, status) for command in commands] for _ in range(1 + self.repeats)]
        return [
            Cost(statistics.median(run.seconds for run in runs), max(run.mebibytes or 0 for run in runs))
            for runs in zip(*rounds[1:], strict=True)
        ]

    def run(self, command: Command, status: int = 0) -> Cost:
        """Run a command with `out` empty. An exit status above `status` is a failure."""
        if not shutil.which(command[0]):
            raise Failure(f"{command[0]} is not installed; .ci/install installs the peers")
        shutil.rmtree(self.out, ignore_errors=True)
        self.out.mkdir()
        os.sync()  # else this run pays for writing back the last one's output
        printed, errors = self.folder / "stdout", self.folder / "stderr"
        launched = [sys.executable, "-S", "-c", _LAUNCHER, printed, errors, *command]
        code, seconds, mebibytes = json.loads(subprocess.check_output(launched))
        if not 0 <= code <= status:
            raise Failure(
                f"{' '.join(map(str, command))} failed: {errors.read_text(errors='replace')[-500:]}"
            )
        return Cost(seconds, mebibytes)

    def printed(self, command: Command, status: int = 0) -> str:
        self.run(command, status)
        return (self.folder / "stdout").read_text(errors="replace")


def timed(work: Callable[[], Value], repeats: int) -> tuple[Cost, Value]:
    """The median time of a call in this process, and what it gave."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - start)
    return Cost(statistics.median(times)), value


def agree(holds: object, what: str) -> None:
    if not holds:
        raise Failure(f"the results differ: {what}")
