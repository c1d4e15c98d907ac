"""A tape's summary, as `tapeio info` prints it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from operator import itemgetter
from typing import Any

from tapeio.cli.console import counts_of, like_neighbours, print_table, say
from tapeio.cli.survey import print_survey
from tapeio.common.text import plural
from tapeio.image.tape_image import LOOSE
from tapeio.inspection.summary import sizes_in_words

Summary = dict[str, Any]
_MOST_ROWS = 1000
_DESCRIPTION_CHARACTERS = 200


def print_heading(summary: Summary) -> None:
    wrappers = "".join(f", inside {name}" for name in reversed(summary["compression"]))
    if summary["container"] == LOOSE:
        say(f"{summary['input']}: a loose file of {plural(summary['data_bytes'], 'byte')}{wrappers}")
        return
    say(f"{summary['input']}: {summary['container']} image{wrappers}")
    say(counts_of(summary))


def print_summary(summary: Summary) -> None:
    print_heading(summary)
    for text in summary["descriptions"]:
        say(f"description: {text[:_DESCRIPTION_CHARACTERS]}")
    print_survey(summary)
    if summary["container"] != LOOSE and summary["files"]:
        _print_rows(("file", "blocks", "bad", "bytes", "block sizes"), list(_file_rows(summary["files"])))
    if summary["details"]:
        say()
        for line in _detail_lines(summary["details"]):
            say(line)
    if summary["datasets"]:
        headings = ("data set", "file", "format", "platform", "name", "size", "start (UTC)", "end (UTC)")
        _print_rows(headings, [_dataset_row(dataset) for dataset in summary["datasets"]])
    for each in summary["not_decoded"][:_MOST_ROWS]:
        say(f"file {each['file']} cannot be decoded: {each['reason']}")


def datasets_in_words(summary: Summary) -> str:
    if not summary["datasets"]:
        return ""
    return f"{plural(len(summary['datasets']), 'data set')} ({', '.join(summary['formats'])})"


def _print_rows(headings: tuple[str, ...], rows: list[tuple[Any, ...]]) -> None:
    say()
    print_table(headings, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        say(f"and {len(rows) - _MOST_ROWS:,} more rows; --json lists them all")


def _file_rows(files: list[Summary]) -> Iterator[tuple[Any, ...]]:
    """A row for each file, or for each stretch of files that are alike."""
    facts = itemgetter("blocks", "bad_blocks", "data_bytes", "shortest_block", "longest_block")
    for first, last, (blocks, bad, size, shortest, longest) in like_neighbours(files, "number", facts):
        sizes = f"{shortest:,}" if shortest == longest else f"{shortest:,} to {longest:,}"
        named = f"{first}-{last}, each" if last > first else first
        yield named, blocks, bad or None, size, sizes if blocks else "empty"


def _dataset_row(dataset: Summary) -> tuple[Any, ...]:
    size = sizes_in_words(dataset["sizes"])
    times = ((dataset[key] or "")[:19].replace("T", " ") for key in ("start_time", "end_time"))
    return *(dataset[key] for key in ("number", "file", "format", "platform", "name")), size, *times


def _detail_lines(details: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    """Nested facts as an indented outline, leaving out what is empty."""
    for key, value in details.items():
        name = f"{indent}{key.replace('_', ' ')}"
        values = [
            each for each in (value if isinstance(value, list) else [value]) if each not in (None, "", {})
        ]
        if any(isinstance(each, Mapping) for each in values):
            for number, each in enumerate(values[:_MOST_ROWS], 1):
                yield f"{name}{f' {number}' if values[1:] else ''}:"
                yield from _detail_lines(
                    each if isinstance(each, Mapping) else {"value": each}, indent + "  "
                )
        elif len(text := ", ".join(map(str, values))) > 80 and values[1:] and isinstance(values[0], str):
            yield f"{name}:"
            yield from (f"{indent}  {each}" for each in values[:_MOST_ROWS])
        elif values:
            yield f"{name}: {text}"
