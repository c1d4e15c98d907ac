"""What a rerun makes of an earlier run's work: what it can skip, what it mends, and what has gone stale.

An entry's `written` has the size of each of its outputs, by its path in the output folder. When an entry is
replaced, those of its outputs that were not written again are listed in the new entry's `earlier`.
"""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable, Container, Iterator
from pathlib import Path

from tapeio.api.per_input import per_input
from tapeio.batch.catalogue import Catalogue, Entry, file_stamp, files_of, same_stamp, size_of
from tapeio.batch.job import Job
from tapeio.common.errors import TapeError
from tapeio.common.text import plural


def left_to_do(job: Job, catalogue: Catalogue) -> Job | None:
    """The job as it must be run, or None if an earlier run has finished it."""
    entry = catalogue.entry(job.path)
    if not entry or job.keywords.get("force"):
        return job
    folder = os.path.dirname(job.output or "")
    sizes = {
        path: (size_of(path), size)
        for reading in _readings(entry, job.function, folder)
        for path, size in _paths(reading, folder)
    }
    job = dataclasses.replace(job, cut=[path for path, (now, then) in sizes.items() if _is_cut(now, then)])
    try:
        stamp = file_stamp(job.path)
        is_finished = (
            (entry["status"], entry.get("settings")) == ("done", catalogue.settings)
            and entry["errors"] >= 0
            and same_stamp(stamp, entry)
            and all(size_of(path) == size for path, size in _paths(entry, folder))
            and ("written" in entry or not job.cut)
            and (
                not job.output or all(map(os.path.exists, per_input(job.function).written(entry, job.output)))
            )
        )
        if not is_finished:
            return job
        # An edit can hide by restoring the time of modification, but it still moves the time of change. A decaying
        # disk moves neither, so `verify` always compares checksums.
        if job.command != "verify" and entry.get("changed_ns", stamp["changed_ns"]) == stamp["changed_ns"]:
            return None
        is_one_file = files_of(job.path) == [Path(job.path)]
        return dataclasses.replace(job, finished_sha256=entry.get("file_sha256")) if is_one_file else job
    except (OSError, TapeError, KeyError, TypeError):  # the input is gone, or the entry was edited
        return job


def _is_cut(now: int | None, then: int | None) -> bool:
    """Is an output shorter than it was written? If that size was not recorded, only an empty one counts."""
    return now is not None and (now == 0 if then is None else now < then)


def reconciled(
    new: Entry, job: Job, catalogue: Catalogue, inputs: Container[str], notify: Callable[[str], None]
) -> Entry:
    """A job's entry, once it has been compared with the one that it replaces."""
    old = catalogue.entry(job.path)
    if job.command == "verify":
        new = _checked_for_rot(new, old, job, catalogue)
    return _with_earlier_outputs(new, old, job, catalogue, inputs, notify) if job.output else new


def _checked_for_rot(new: Entry, old: Entry, job: Job, catalogue: Catalogue) -> Entry:
    """Fail an input whose checksum has changed while its size and time have not."""
    key = "sha256" if os.path.isdir(job.path) else "file_sha256"
    if same_stamp(new, old) and old.get(key):
        if new.get(key, old[key]) != old[key] and (
            key != "sha256" or old.get("settings") == catalogue.settings
        ):
            new = _failed(
                new,
                f"{job.path} has other bytes than when it was last verified, yet the same size and time; "
                "restore it from a copy, or if you changed it, delete its line in the catalogue",
            )
        if new["status"] != "done":
            new[key] = old[key]  # so that the next run sees the rot too
    return new


def _with_earlier_outputs(
    new: Entry,
    old: Entry,
    job: Job,
    catalogue: Catalogue,
    inputs: Container[str],
    notify: Callable[[str], None],
) -> Entry:
    """Deal with the outputs of earlier runs that this one did not write again.

    Those made with the same settings are stale: `force` removes them, and without it the job fails. Others are kept.
    """
    folder, earlier = os.path.dirname(job.output or ""), []
    written = {name.casefold() for name in new.get("written", ())}
    for reading in _readings(old, job.function, folder):
        left = {name: size for name, size in reading["written"].items() if name.casefold() not in written}
        reading = reading | {"written": left}
        is_stale = new["status"] == "done" and reading["settings"] == catalogue.settings
        for path, size in _paths(reading, folder) if is_stale and job.keywords.get("force") else ():
            if size in (size_of(path), None) and (real := os.path.realpath(path)) not in inputs:
                with contextlib.suppress(OSError, ValueError):
                    Path(real).relative_to(os.path.realpath(folder))  # nor may a link lead out of the folder
                    os.unlink(path)
        if not (left := {name: size for name, size in left.items() if os.path.isfile(Path(folder, name))}):
            continue
        earlier.append(reading | {"written": left})
        what = f"an earlier reading of {job.path} has left {plural(len(left), 'output')}, such as {next(iter(left))}"
        if is_stale:
            remedy = "remove what has been changed since" if job.keywords.get("force") else "give --force"
            new = _failed(new, f"{what}, that this one does not give; {remedy} to be rid of it")
        elif new["status"] == "done" and not same_stamp(new, reading):
            notify(f"warning: {what}, made with other settings; the input has changed since")
    return new | {"earlier": earlier} if earlier else new


def _failed(entry: Entry, reason: str) -> Entry:
    return {key: value for key, value in entry.items() if key != "unrecognised"} | {
        "status": "failed",
        "error": reason,
    }


def recorded_outputs(catalogue: Catalogue, function: Callable[..., object], folder: str) -> set[str]:
    """The real path of every output that the catalogue knows of."""
    readings = (reading for entry in catalogue.entries() for reading in _readings(entry, function, folder))
    return {os.path.realpath(path) for reading in readings for path, _ in _paths(reading, folder)}


def _readings(entry: Entry, function: Callable[..., object], folder: str) -> list[Entry]:
    """The outputs of an entry and of those before it, each group with the settings and the input that gave it."""
    try:
        written = entry.get("written")
        if written is None and folder and entry.get("status") == "done":
            # Older catalogues have no sizes, and name the outputs only in the command's result.
            output = os.path.join(folder, os.path.basename(entry.get("output") or entry["label"]))
            paths = filter(os.path.isfile, per_input(function).written(entry, output))
            written = {Path(path).relative_to(folder).as_posix(): None for path in paths}
        readings = [*entry.get("earlier", ()), entry | {"written": written or {}}]
        return [
            {key: each.get(key) for key in ("settings", "size", "modified_ns")}
            | {"written": {name: size and int(size) for name, size in each["written"].items()}}
            for each in readings
        ]
    except (AttributeError, KeyError, TypeError, ValueError):  # the entry was edited
        return []


def _paths(reading: Entry, folder: str) -> Iterator[tuple[str, int | None]]:
    """Each output's path and size. A catalogue may come from anyone, so it cannot point outside the folder."""
    for name, size in dict(reading.get("written", ())).items():
        path = os.path.normpath(os.path.join(folder, name))
        if path.startswith(os.path.join(folder, "")):
            yield path, size
