"""A tape's summary, as `tapeio info` prints it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from operator import itemgetter
from typing import Any

from tapeio.cli.console import counts_of, like_neighbours, print_table, say
from tapeio.common.text import plural
from tapeio.image.tape_image import LOOSE
from tapeio.inspection.summary import detail_lines, sizes_in_words

Summary = Mapping[str, Any]
_MOST_ROWS = 1000
_DESCRIPTION_CHARACTERS = 200
# The widths are fixed, since each tape's row is printed as soon as it is known.
_ROW = "{:9}  {:6}  {:6}  {:6}  {:>5}  {:>9}  {:>13}  {}"
HEADING = _ROW.format("container", "tracks", "volume", "labels", "files", "blocks", "bytes", "holds")
_NAMES_IN_A_ROW = _OTHER_FORMATS_SHOWN = 3
_STANDARDS = {"ibm": "IBM standard", "ansi": "ANSI"}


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
    hints = summary["hints"]
    if summary["datasets"]:
        # Decoded files need no hints for `extract`, and what they hold matters more than their blocks.
        undecoded = {each["file"] for each in summary["findings"] if each["code"] == "file-not-decoded"}
        hints = [hint for hint in hints if hint["file"] in undecoded]
    print_labels_and_hints({**summary, "hints": hints})
    if summary["datasets"]:
        headings = ("data set", "file", "format", "platform", "start (UTC)", "end", "size", "name")
        _print_rows(headings, [_dataset_row(dataset) for dataset in summary["datasets"]])
    if summary["archives"]:
        row = itemgetter("file", "title", "name", "files", "damaged")
        _print_rows(
            ("file", "archive", "name", "files", "damaged"), [row(each) for each in summary["archives"]]
        )
        say("`tapeio unpack` gets the files out.")
    for each in summary["other_formats"][:_OTHER_FORMATS_SHOWN]:
        say()
        where = "This" if summary["container"] == LOOSE else f"File {each['file']}"
        say(f"{where} is {each['format']}, which tapeio does not decode. Read it with {each['tool']}.")
        for command in each["commands"]:
            say(f"  {command}")
    if more := summary["other_formats"][_OTHER_FORMATS_SHOWN:]:
        say(f"and {plural(len(more), 'more file')} for other tools; --json lists them")
    if summary["container"] != LOOSE and summary["files"]:
        _print_rows(("file", "blocks", "bad", "bytes", "block sizes"), list(_file_rows(summary["files"])))
    if summary["details"]:
        say()
        for line in detail_lines(summary["details"]):
            say(line)
    for each in summary["not_decoded"][:_MOST_ROWS]:
        say(f"file {each['file']} cannot be decoded: {each['reason']}")


def print_labels_and_hints(result: Summary) -> None:
    """Print the tracks, the labels, and what the files that have no labels seem to hold."""
    if result["tracks"]:
        say(f"tracks: {result['tracks']}{_frames(result)}")
    if result["labels"]:
        _print_labels(result["labels"])
    if hints := [hint for hint in result["hints"] if hint["evidence"]]:
        say()
        say("Where no label gives the format, the evidence suggests:")
        print_table(("file", "options for extract", "evidence"), _hint_rows(hints))


def _frames(result: Summary) -> str:
    frames, parity = result["frames"], result["parity"]
    if not frames:
        return ""
    if parity == "stripped":
        parts = ["parity stripped"]
    elif not frames["checked"]:
        parts = [f"{parity} parity in bit 6 of the blocks sampled; `tapeio verify` checks them all"]
    else:
        parts = [f"{parity} parity in bit 6", plural(frames["parity_faults"], "fault")]
        if parity == "mixed":
            parts[0] += f" ({frames['odd_blocks']:,} odd and {frames['even_blocks']:,} even blocks)"
    if frames["flagged_characters"]:
        parts.append(f"{plural(frames['flagged_characters'], 'character')} flagged bad in bit 7")
    return ", " + ", ".join(parts)


def _print_labels(labels: dict[str, Any]) -> None:
    volume = labels["volume"] or {}
    parts = [_STANDARDS[labels["standard"]], f"volume {volume['serial']}" if volume else "no volume label"]
    if volume.get("owner"):
        parts.append(f"owner {volume['owner']}")
    say(f"labels: {', '.join(parts)}")
    if not labels["data_sets"]:
        return
    keys = ["number", "file", "name", "recfm", "lrecl", "blksize", "blocks", "records", "created"]
    if labels["data_sets"][0]["records"] is None:
        keys.remove("records")
    say()
    rows = ([*(each[key] for key in keys), _ending(each)] for each in labels["data_sets"])
    print_table(["data set", *keys[1:], "trailer"], rows)


def _ending(data_set: dict[str, Any]) -> str:
    stated = data_set["trailer_blocks"]
    if stated is None:
        return "no count"
    agrees = stated in (data_set["blocks"], data_set["blocks"] % 1_000_000)
    return ("agrees" if agrees else f"counts {stated:,}") + (", continues" if data_set["continues"] else "")


def _hint_rows(hints: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    """A row for each stretch of data sets of which the same is to be said."""
    folded = like_neighbours(hints, "file", lambda hint: (_options(hint), "; ".join(hint["evidence"])))
    return [(f"{first}-{last}" if last > first else str(first), *facts) for first, last, facts in folded]


def _options(hint: Mapping[str, Any]) -> str:
    options = [f"--{key} {hint[key]}" for key in ("recfm", "lrecl") if hint[key]]
    return " ".join([*options, f"--text --code {hint['code']}"] if hint["code"] else options)


def in_a_row(summary: Summary) -> str:
    """One tape's line in the table that `info` prints for many, in the columns of `HEADING`."""
    labels = summary["labels"] or {}
    facts = summary["tracks"], (labels.get("volume") or {}).get("serial"), labels.get("standard", "").upper()
    files = sum(bool(file["blocks"]) for file in summary["files"])
    counts = (f"{count:,}" for count in (files, summary["blocks"], summary["data_bytes"]))
    holds = [datasets_in_words(summary) or _files_in_words(summary)]
    holds += [plural(summary["bad_blocks"], "bad block")] if summary["bad_blocks"] else []
    return _ROW.format(summary["container"], *(str(each or "-") for each in facts), *counts, ", ".join(holds))


def _files_in_words(summary: Summary) -> str:
    """What a tape holds, if that is in no data format: its archives, the names in its labels, the code of its text."""
    labelled = (summary["labels"] or {}).get("data_sets", [])
    names = list(dict.fromkeys(each["name"] for each in labelled if each["name"]))
    archives: Counter[str] = Counter()
    for archive in summary["archives"]:
        archives[archive["title"]] += archive["files"]
    parts = [f"{title} ({plural(count, 'file')})" for title, count in archives.items()]
    parts += names[:_NAMES_IN_A_ROW] + ["..."] * (len(names) > _NAMES_IN_A_ROW)
    others = {each["file"]: each["format"] for each in summary["other_formats"]}
    parts += dict.fromkeys(others.values())
    codes = Counter(hint["code"] for hint in summary["hints"] if hint["file"] not in others)
    parts += [f"{code} text" if code else "binary" for code, _ in codes.most_common(_NAMES_IN_A_ROW)]
    return ", ".join([*summary["formats"], *parts]) or "nothing"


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
    sizes = dataset["sizes"]
    groups = {name: size for name, size in sizes.items() if "/" in name}
    size = sizes_in_words(sizes)
    if len(groups) > 1:
        size = f"{sum(groups.values()):,} in {len(groups)} groups"
    start, end = ((dataset[key] or "")[:19].replace("T", " ") for key in ("start_time", "end_time"))
    end = end.removeprefix(start[:11])  # on the same day, the time is enough
    return (
        *(dataset[key] for key in ("number", "file", "format", "platform")),
        start,
        end,
        size,
        dataset["name"],
    )
