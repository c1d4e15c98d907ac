"""Make the inputs, run tapeio and each peer in turn, check that they agree, and print the ratios."""

from __future__ import annotations

import argparse
import compileall
import shutil
import sys
from pathlib import Path

import formats
import tapeio
from benchmarks import (
    archives,
    avhrr,
    blocks,
    compact,
    copybooks,
    growth,
    many_files,
    media,
    nimbus,
    records,
    sounders,
    tables,
)
from benchmarks.measure import Bench, Failure

GROUPS = {
    "info": media.info,
    "files": many_files.rows,
    "extract": media.extract,
    "convert": media.convert,
    "blocks": blocks.rows,
    "gac": avhrr.gac,
    "counts": avhrr.counts,
    "aapp": avhrr.aapp,
    "compact": compact.rows,
    "hirs": sounders.hirs,
    "unpack": archives.rows,
    "records": records.rows,
    "tables": tables.parquet,
    "kinds": tables.three_kinds,
    "copybooks": copybooks.rows,
    "nimbus": nimbus.rows,
    "random": media.random_lengths,
    "salvage": media.salvage,
    "jobs": avhrr.jobs,
    "scaling": avhrr.scaling,
    "growth": growth.rows,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"some of {', '.join(GROUPS)}; by default all")
    parser.add_argument("--repeats", type=int, default=5, help="timed runs of each command")
    parser.add_argument("--work", type=Path, default=Path("out/benchmarks"), help="keeps the inputs")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - GROUPS.keys():
        parser.error(f"there is no group {min(unknown)}; choose from {', '.join(GROUPS)}")
    bench = Bench(arguments.work.resolve(), max(1, arguments.repeats))
    bench.folder.mkdir(parents=True, exist_ok=True)
    # pip does this for an ordinary install, and the peers have had it; a checkout may not.
    for package in (tapeio, formats):
        compileall.compile_dir(package.__path__[0], quiet=1)
    print("| job | tapeio | beside | ratio | goal |\n|---|---|---|---|---|", flush=True)
    status = 0
    for name in arguments.groups or GROUPS:
        try:
            for row in GROUPS[name](bench):
                print(f"| {' | '.join(row.cells())} |", flush=True)
        except Failure as failure:
            print(f"{name}: {failure}", file=sys.stderr)
            status = 1
    shutil.rmtree(bench.out, ignore_errors=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
