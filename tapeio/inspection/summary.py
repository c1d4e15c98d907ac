"""What a tape is and holds, as the plain values behind `tapeio info` and `tapeio verify`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from tapeio.archives.contents import survey_archives
from tapeio.common.arrays import Integers
from tapeio.common.errors import NotATape
from tapeio.common.text import plural
from tapeio.containers.items import Kind
from tapeio.containers.runs import Runs, in_chunks
from tapeio.decoding.contents import Contents, FoundProduct
from tapeio.decoding.format import Format, Table
from tapeio.decoding.registry import refuse_if_formats_failed
from tapeio.image.tape_image import TapeImage
from tapeio.inspection.other_formats import describe_other_formats
from tapeio.inspection.records import HINTED_FILES, add_periods, describe_records
from tapeio.records.volume import data_files

# Beyond this many files, the empty ones are not listed: an image can be little but tape marks.
# What is told of each tape file, and how the values of its parts are combined.
_FILE_COLUMNS: dict[str, np.ufunc] = {
    "number": np.minimum,
    "blocks": np.add,
    "bad_blocks": np.add,
    "data_bytes": np.add,
    "shortest_block": np.minimum,
    "longest_block": np.maximum,
}
_MOST_EMPTY_FILES = 10_000
_MOST_DETAILS = 1000
_ROWS_FOR_TIME = 16


def summarise(
    tape: TapeImage,
    format: str | Format | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    thorough: bool = False,
) -> dict[str, Any]:
    """The tape's structure, labels and data sets. What the checks meet is added to `tape.findings`."""
    archives, found_in_archives = survey_archives([tape])
    archived = {
        number
        for each in archives
        if each["within"] is None
        for number in range(each["file"], each["last_file"] + 1)
    }
    records = describe_records(tape, tape.findings, thorough, archived)
    contents = Contents([tape], format, options)
    datasets = [describe_dataset(dataset) for dataset in contents]
    tape.findings.add_new(contents.findings)
    tape.findings.add_new(found_in_archives)
    explained = archived | {stream.file for stream, _ in contents.recognised}
    files = [file for file in islice(data_files(tape), HINTED_FILES) if file.number not in explained]
    add_periods(records["hints"], files)
    return {
        **describe_structure(tape),
        **records,
        "formats": list(dict.fromkeys(name for _, name in contents.recognised)),
        "not_decoded": [
            {"file": stream.file, "reason": reason} for stream, reason in contents.unread if reason
        ],
        "datasets": datasets,
        "archives": archives,
        "other_formats": describe_other_formats(tape, files),
        "details": contents.details,
        "findings": tape.findings.as_dicts(),
    }


def require_recognised(tape: TapeImage, summary: Mapping[str, Any]) -> None:
    """Refuse a file that has neither a container nor anything else that tapeio knows."""
    has_length_words = any(hint["recfm"] and not hint["period"] for hint in summary["hints"])
    if tape.loose and not (
        summary["formats"] or summary["archives"] or summary["not_decoded"] or has_length_words
    ):
        refuse_if_formats_failed(tape.name)
        raise NotATape(
            f"{tape.name} is no tape image and is in no data format that tapeio knows; name its --container or "
            "--format, give --block-size for bare blocks, or look at it with `tapeio dump` or `tapeio plot --bytes`"
        )


def has_clues(summary: Mapping[str, Any]) -> bool:
    """Whether there is something to tell of a file that tapeio cannot check: its format's name, or its records."""
    return bool(summary["other_formats"]) or any(hint["period"] or hint["lines"] for hint in summary["hints"])


def describe_structure(tape: TapeImage) -> dict[str, Any]:
    return {
        "input": tape.name,
        "container": tape.container,
        "compression": list(tape.compression),
        "blocks": len(tape.blocks),
        "bad_blocks": tape.bad_blocks,
        "tape_marks": tape.tape_marks,
        "data_bytes": tape.data_bytes,
        "files": describe_files(tape),
        "descriptions": tape.descriptions(),
    }


def describe_files(tape: TapeImage) -> list[dict[str, Any]]:
    if not len(tape.block_runs):
        return []

    def parts(runs: Runs) -> Integers:
        bad = runs["count"] * (runs["kind"] == Kind.BAD_BLOCK)
        length = runs["length"]
        return by_file([runs["file"], runs["count"], bad, runs["count"] * length, length, length])

    def by_file(columns: Sequence[Integers] | Integers) -> Integers:
        firsts = np.flatnonzero(np.diff(columns[0], prepend=0))
        return np.array(
            [how.reduceat(each, firsts) for how, each in zip(_FILE_COLUMNS.values(), columns, strict=True)]
        )

    rows = by_file(np.hstack([parts(runs) for runs in in_chunks(tape.block_runs)])).T.tolist()
    files = {row[0]: dict(zip(_FILE_COLUMNS, row, strict=True)) for row in rows}
    if len(tape.files) - len(files) > _MOST_EMPTY_FILES:
        return list(files.values())
    empty = dict.fromkeys(_FILE_COLUMNS, 0)
    return [files.get(number) or empty | {"number": number} for number in range(1, len(tape.files) + 1)]


def describe_dataset(dataset: FoundProduct) -> dict[str, Any]:
    product = dataset.product
    stated = (product.attrs.get(key) for key in ("time_coverage_start", "time_coverage_end"))
    times = [
        time.astype("datetime64[ms]")
        for time in stated
        if isinstance(time, np.datetime64) and not np.isnat(time)
    ]
    times = times or [time for table in product.tables.values() for time in _end_times(table)]
    return {
        "number": dataset.number,
        "format": dataset.format.name,
        "name": product.name,
        "platform": product.attrs.get("platform"),
        "instrument": product.attrs.get("instrument"),
        "file": product.stream.place(product.start).file,
        "sizes": {
            f"{group}/{table.dimension}".lstrip("/"): table.length for group, table in product.tables.items()
        },
        "start_time": f"{min(times)}Z" if times else None,
        "end_time": f"{max(times)}Z" if times else None,
    }


def sizes_in_words(sizes: Mapping[str, int]) -> str:
    """The scans of each group, or those of the root if there is no group."""
    groups = [f"{name.partition('/')[0]}: {size:,}" for name, size in sizes.items() if "/" in name]
    return ", ".join(groups or (plural(size, name) for name, size in sizes.items()))


def detail_lines(details: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    """What the formats say of the whole tape, such as a header's fields, as an outline without what is empty."""
    for key, value in details.items():
        name = f"{indent}{key.replace('_', ' ')}"
        values = [
            each for each in (value if isinstance(value, list) else [value]) if each not in (None, "", {})
        ]
        if any(isinstance(each, Mapping) for each in values):
            for number, each in enumerate(values[:_MOST_DETAILS], 1):
                yield f"{name}{f' {number}' if values[1:] else ''}:"
                yield from detail_lines(each if isinstance(each, Mapping) else {"value": each}, indent + "  ")
        elif len(text := ", ".join(map(str, values))) > 80 and values[1:] and isinstance(values[0], str):
            yield f"{name}:"
            yield from (f"{indent}  {each}" for each in values[:_MOST_DETAILS])
        elif values:
            yield f"{name}: {text}"


def _end_times(table: Table) -> list[np.datetime64]:
    """The first and the last time that a table has, looking only near its ends."""
    if "time" not in table.read(slice(0, 0)):
        return []
    ends = []
    near = min(table.length, _ROWS_FOR_TIME)
    head, tail = slice(0, near), slice(table.length - near, table.length)
    for rows, pick in ((head, 0), (tail, -1)):
        time = table.read(rows).get("time")
        if time is not None and time.values.dtype.kind == "M":
            known = time.values[~np.isnat(time.values)].astype("datetime64[ms]")
            ends += [known[pick]] if known.size else []
    return ends
