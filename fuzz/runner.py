"""Fuzz parsers with atheris: `python -m fuzz [TARGET...]`.

Each target starts from small valid inputs, and runs under a cap of 2 GiB. A data format's target changes whole
fields as well as bytes, so that most inputs reach the checks. A fault is any exception but `TapeError`, a NumPy
`RuntimeWarning`, an input that takes a minute, or a tape that fails the round trip. The first input for each fault is
kept in the work folder, with its traceback. A data format's target tries 75 to 290 inputs a second.
"""

from __future__ import annotations

import argparse
import gc
import multiprocessing
import operator
import os
import random
import resource
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import atheris

if TYPE_CHECKING:
    from fuzz.base import Target

_MEMORY_BYTES = 2 << 30
_HANG_SECONDS = 60
_FIELD_SHARE = 0.7
_LONG_BYTES = 4200
_HEADER_BYTES = 1000
# In the order of CPython's codes for them.
_COMPARISONS = (operator.lt, operator.le, operator.eq, operator.ne, operator.gt, operator.ge)
_EXTREMES = (bytes(4), b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\x80\0\0\0", b"\0\x01\0\x01")


class Hang(BaseException):
    """An input took too much processor time. No `Exception`, so that the parser cannot swallow it."""


def raise_hang(*_: object) -> None:
    raise Hang


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help="all of them if none is named")
    parser.add_argument("--seconds", type=int, default=300, help="processor time for each target")
    parser.add_argument("--work", type=Path, default=Path("out/fuzz"), help="for corpora, logs and faults")
    arguments = parser.parse_args()
    from fuzz.targets import TARGETS

    if unknown := set(arguments.targets) - TARGETS.keys():
        parser.error(f"there is no target {min(unknown)}; choose from {', '.join(TARGETS)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    names = arguments.targets or TARGETS
    passed = [run(name, TARGETS[name], arguments.seconds, arguments.work / name) for name in names]
    return 0 if all(passed) else 1


def run(name: str, target: Target, seconds: int, folder: Path) -> bool:
    """Fuzz one target in a process of its own, since libFuzzer never returns."""
    (folder / "corpus").mkdir(parents=True, exist_ok=True)
    for old in folder.glob("fault-*"):
        old.unlink()
    print(f"{name}: ", end="", flush=True)
    # A data format's branches are in its own package. To watch the toolkit too would cost a third of the inputs.
    watched = ["formats"] if target.damage else ["tapeio", "formats"]
    child = multiprocessing.get_context("spawn").Process(target=fuzz, args=(name, watched, seconds, folder))
    child.start()
    child.join()
    faults = len(list(folder.glob("fault-*.bin")))
    early = f"stopped early; see {folder / 'log'}" if child.exitcode else ""
    print(f"{early}, faults: {faults}", flush=True)
    return not (early or faults)


def fuzz(name: str, watched: list[str], seconds: int, folder: Path) -> None:
    os.dup2(os.open(folder / "log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644), sys.stderr.fileno())
    # The hook stays, for modules that are imported late.
    atheris.instrument_imports(include=watched).__enter__()
    from fuzz.targets import TARGETS
    from tapeio import TapeError

    target = TARGETS[name]
    for number, seed in enumerate(target.seeds()):
        (folder / "corpus" / f"seed-{number}").write_bytes(seed)
    resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    warnings.simplefilter("ignore", UserWarning)
    warnings.simplefilter("error", RuntimeWarning)
    signal.signal(signal.SIGPROF, raise_hang)
    gc.freeze()
    deadline, inputs, results = time.process_time() + seconds, 0, 0

    def one_input(data: bytes) -> None:
        nonlocal inputs, results
        if not inputs:  # no sooner, since `Fuzz` puts in a tracer of its own
            atheris._trace_cmp = untraced if target.damage else sparing_arrays(atheris._trace_cmp)
        inputs += 1
        signal.setitimer(signal.ITIMER_PROF, _HANG_SECONDS)
        try:
            target.feed(data)
            results += 1
        except TapeError:
            pass
        except (Exception, Hang) as error:
            keep_fault(error, data, folder)
        if time.process_time() > deadline:
            print(f"{inputs:,} inputs in {seconds} s, {results / inputs:.0%} accepted", end="", flush=True)
            os._exit(0)

    def mutate(data: bytes, longest: int, seed: int) -> bytes:
        chance = random.Random(seed)
        if target.damage and chance.random() < _FIELD_SHARE:
            return target.damage(data, chance)[:longest]
        if len(data) < _LONG_BYTES or chance.random() < 0.3:
            return atheris.Mutate(data, longest)
        return overwritten(data[:longest], chance)

    # libFuzzer's own limit, 20 minutes by the clock, catches an input that waits for ever.
    flags = [f"-artifact_prefix={folder}/fault-", "-len_control=0", "-entropic_scale_per_exec_time=1"]
    atheris.Setup([sys.argv[0], str(folder / "corpus"), *flags], one_input, custom_mutator=mutate)
    atheris.Fuzz()


def untraced(left: Any, right: Any, code: int, place: int, constant: bool) -> Any:
    """Tracing comparisons helps to guess signatures. A target that knows its fields does better without the cost."""
    return _COMPARISONS[code](left, right)


def sparing_arrays(trace: Callable[..., Any]) -> Callable[..., Any]:
    """atheris 3.0 never frees the result of a comparison that it traces, so arrays of them would fill the cap."""
    from numpy import ndarray

    def compare(left: Any, right: Any, code: int, place: int, constant: bool) -> Any:
        if isinstance(left, ndarray) or isinstance(right, ndarray):
            return _COMPARISONS[code](left, right)
        return trace(left, right, code, place, constant)

    return compare


def overwritten(data: bytes, chance: random.Random) -> bytes:
    """Many small changes in place. Long inputs are slow, and libFuzzer's own changes mostly shift their records."""
    changed = bytearray(data)
    for _ in range(2 ** chance.randrange(8)):
        value = chance.choice([*_EXTREMES, chance.randbytes(4)])[: chance.choice([1, 2, 4])]
        start = chance.randrange(chance.choice([_HEADER_BYTES, len(data)]) - len(value))
        changed[start : start + len(value)] = value
    return bytes(changed)


def keep_fault(error: BaseException, data: bytes, folder: Path) -> None:
    """Keep the first input for each place that fails, and go on, so that one run finds them all."""
    last = traceback.extract_tb(error.__traceback__)[-2 if isinstance(error, Hang) else -1]
    path = folder / f"fault-{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}.bin"
    if not path.exists():
        path.write_bytes(data)
        path.with_suffix(".txt").write_text("".join(traceback.format_exception(error)), "utf-8")
