"""The survey of a tape, as `tapeio info` and `tapeio verify` print it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tapeio.cli.console import like_neighbours, print_table, say
from tapeio.common.text import plural

_STANDARDS = {"ibm": "IBM standard", "ansi": "ANSI"}


def print_survey(result: dict[str, Any]) -> None:
    """Print what `tapeio.inspection.survey.survey` gives."""
    if result["tracks"]:
        say(f"tracks: {result['tracks']}{_frames(result)}")
    if result["labels"]:
        _print_labels(result["labels"])
    if hints := [hint for hint in result["hints"] if hint["evidence"]]:
        say()
        say("Where no label gives the format, the evidence suggests:")
        print_table(("file", "options for extract", "evidence"), _hint_rows(hints))


def _frames(result: dict[str, Any]) -> str:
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
