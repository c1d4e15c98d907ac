"""Fuzz parsers with atheris: `python -m fuzz [TARGET...]`. docs/limits.md says what counts as a fault."""

from __future__ import annotations

import argparse
import operator
import os
import random
import resource
import subprocess
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

_MEMORY_BYTES = 2 << 30
_HANG_SECONDS = 60
_LONG_BYTES = 4200
_HEADER_BYTES = 1000
# In the order of CPython's codes for them.
_COMPARISONS = (operator.lt, operator.le, operator.eq, operator.ne, operator.gt, operator.ge)
_EXTREMES = (bytes(4), b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\x80\0\0\0", b"\0\x01\0\x01")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help="all of them if none is named")
    parser.add_argument("--seconds", type=int, default=300, help="processor time for each target")
    parser.add_argument("--work", type=Path, default=Path("out/fuzz"), help="for corpora, logs and faults")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        fuzz(arguments.targets[0], arguments.seconds, arguments.work)
    from fuzz.targets import TARGETS

    if unknown := set(arguments.targets) - TARGETS.keys():
        parser.error(f"there is no target {min(unknown)}; choose from {', '.join(TARGETS)}")
    passed = [run(name, arguments.seconds, arguments.work) for name in arguments.targets or TARGETS]
    return 0 if all(passed) else 1


def run(name: str, seconds: int, work: Path) -> bool:
    """Fuzz one target in a process of its own, since libFuzzer never returns."""
    folder = work / name
    folder.mkdir(parents=True, exist_ok=True)
    for old in folder.glob("fault-*"):
        old.unlink()
    command = [sys.executable, "-m", "fuzz", name, "--here", f"--seconds={seconds}", f"--work={folder}"]
    with open(folder / "log", "wb") as log:
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        child = subprocess.run(command, stdout=subprocess.PIPE, stderr=log, text=True, env=environment)
    faults = len(list(folder.glob("fault-*.bin")))
    outcome = child.stdout.strip() if child.returncode == 0 else f"stopped early; see {folder / 'log'}"
    print(f"{name}: {outcome}, faults: {faults}", flush=True)
    return child.returncode == 0 and not faults


def fuzz(name: str, seconds: int, folder: Path) -> None:
    import atheris

    with atheris.instrument_imports(include=["tapeio", "formats"]):
        import tapeio.export.datasets
        from fuzz.targets import TARGETS

        tapeio.decoding.registry.installed()
    feed, seeds = TARGETS[name]
    corpus = folder / "corpus"
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    warnings.simplefilter("error", RuntimeWarning)
    deadline, inputs = time.process_time() + seconds, 0

    def one_input(data: bytes) -> None:
        nonlocal inputs
        if not inputs:  # no sooner, since `Fuzz` puts in a tracer of its own
            atheris._trace_cmp = sparing_arrays(atheris._trace_cmp)
        inputs += 1
        try:
            feed(data)
        except tapeio.TapeError:
            pass
        except Exception as error:
            keep_fault(error, data, folder)
        if time.process_time() > deadline:
            print(f"{inputs:,} inputs in {seconds} s", flush=True)
            os._exit(0)

    def mutate(data: bytes, longest: int, seed: int) -> bytes:
        chance = random.Random(seed)
        if len(data) < _LONG_BYTES or chance.random() < 0.3:
            return atheris.Mutate(data, longest)
        return overwritten(data[:longest], chance)

    flags = [f"-timeout={_HANG_SECONDS}", f"-artifact_prefix={folder}/fault-", "-len_control=0"]
    atheris.Setup([sys.argv[0], str(corpus), *flags], one_input, custom_mutator=mutate)
    atheris.Fuzz()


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


def keep_fault(error: Exception, data: bytes, folder: Path) -> None:
    """Keep the first input for each place that fails, and go on, so that one run finds them all."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    path = folder / f"fault-{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}.bin"
    if not path.exists():
        path.write_bytes(data)
        path.with_suffix(".txt").write_text("".join(traceback.format_exception(error)), "utf-8")


if __name__ == "__main__":
    sys.exit(main())
