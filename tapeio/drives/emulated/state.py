"""The file in which an emulated drive keeps its place between clients."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from tapeio.disk.appending import lock
from tapeio.disk.output import check_output, write_failure
from tapeio.drives.base import DriveError
from tapeio.drives.emulated.drive import LOCK_SECONDS, ImageDrive, in_use

_FORMAT = "tapeio-drive-state"
# The file keeps one size and is rewritten by one small write, so a kill leaves it whole.
_STATE_BYTES = 128


class State(NamedTuple):
    """Where the tape stands: past `marks` tape marks and `blocks` more blocks.

    `reel` is the CRC-32 of the reel's first block, so that the place is never applied to another reel.
    """

    marks: int = 0
    blocks: int = 0
    reel: int = 0

    def pack(self) -> bytes:
        return json.dumps({"format": _FORMAT, **self._asdict()}).encode().ljust(_STATE_BYTES - 1) + b"\n"


def parse_state(data: bytes, name: str = "the file") -> State:
    """The state that a file holds. An empty file stands for the load point."""
    if not data.strip():
        return State()
    with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
        fields = json.loads(data)
        state = State(*(fields[key] for key in State._fields))
        if fields["format"] == _FORMAT and all(type(number) is int and number >= 0 for number in state):
            return state
    raise DriveError(f"{name} is not a drive's state, and is left alone; name another file for --state")


@contextlib.contextmanager
def keeping_place(drive: ImageDrive, path: Path) -> Iterator[Callable[[], None]]:
    """Move the tape to the place that a file holds, and give a function that saves its place there."""
    check_output(path, force=True, inputs=drive.paths)
    try:
        path.touch()
        file = open(path, "r+b", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise write_failure(path, error) from error
    with file:
        if not lock(file, patience=LOCK_SECONDS):
            raise in_use(path)
        saved = parse_state(file.read(2 * _STATE_BYTES), str(path))
        _go_to(drive, saved, path)

        def save() -> None:
            nonlocal saved
            if (state := State(drive.marks, drive.blocks, drive.reel_crc32)) == saved:
                return
            try:
                file.seek(0)
                file.write(state.pack())
                file.truncate()
            except OSError as error:
                raise write_failure(path, error) from error
            saved = state

        save()
        yield save


def _go_to(drive: ImageDrive, state: State, path: Path) -> None:
    # A blank reel has only one place. On any other, a guess could have the next write erase it.
    if drive.is_blank or not (state.marks or state.blocks):
        return
    if state.reel != drive.reel_crc32 or drive.space(state.marks, files=True) or drive.space(state.blocks):
        raise DriveError(f"{path} holds a place on another reel; delete it to start at the load point")
