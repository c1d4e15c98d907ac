"""Download the public tapes and orbits that tests read: `python -m tests.public_files`.

They stay their owners' property, so they are fetched from their GitHub repositories and never committed.
"""

import argparse
import csv
import gzip
import hashlib
import lzma
import sys
from pathlib import Path
from urllib.parse import quote

import pooch

TABLE = Path(__file__).with_suffix(".tsv")
FOLDER = Path(__file__).resolve().parent.parent / "out" / "public" / "data"


def listed(table=TABLE):
    with open(table, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def packer(row):
    """The library that a file is kept compressed with, if it is not served so. Its checksum is of the bare file."""
    suffix = Path(row["name"]).suffix
    return None if row["path"].endswith(suffix) else {".gz": gzip, ".xz": lzma}.get(suffix)


def fetch(row, folder, host):
    """Download one file, unless it is there and its checksum is right."""
    target, library = folder / row["name"], packer(row)
    place = folder.parent / "downloads" / target.stem if library else target
    address = f"{host}/{row['repository']}/{row['commit']}/{quote(row['path'])}"
    is_gzipped = library and row["path"].endswith(".gz")
    pooch.retrieve(address, None if is_gzipped else f"sha256:{row['sha256']}", place.name, place.parent)
    if library:
        data = gzip.decompress(place.read_bytes()) if is_gzipped else place.read_bytes()
        if hashlib.sha256(data).hexdigest() != row["sha256"]:
            place.unlink()
            raise ValueError("its checksum is wrong")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(library.compress(data))


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.public_files", description=__doc__)
    parser.add_argument("--folder", type=Path, default=FOLDER, help="where the files go")
    parser.add_argument("--host", default="https://raw.githubusercontent.com", help="or a mirror of it")
    parser.add_argument("--table", type=Path, default=TABLE, help="the addresses and checksums")
    options = parser.parse_args(arguments)
    rows, failed = listed(options.table), 0
    for row in rows:
        try:
            fetch(row, options.folder, options.host)
        except (OSError, ValueError) as error:
            failed += 1
            print(f"{row['name']} was not fetched, and its tests will skip: {error}", file=sys.stderr)
    print(f"{len(rows) - failed} of {len(rows)} files are in {options.folder}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
