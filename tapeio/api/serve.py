"""An image mounted as a drive, for `tapeio serve` to offer."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from tapeio.disk.appending import lock
from tapeio.drives import DriveOptions
from tapeio.drives.emulated.drive import LOCK_SECONDS, ImageDrive, in_use, open_drive
from tapeio.drives.emulated.state import keeping_place
from tapeio.drives.emulated.writable import open_recorder


@contextlib.contextmanager
def mounted(
    image: str, options: DriveOptions, *, writable: bool = False, state: str | None = None
) -> Iterator[tuple[ImageDrive, Callable[[], None]]]:
    """The drive, and a function that saves the tape's place in the file `state`.

    A writable drive always keeps its place, by default in IMAGE.state: a write at the load point erases the reel.
    """
    state = state or (f"{image}.state" if writable else None)
    with contextlib.ExitStack() as stack:
        if not writable and os.path.isfile(image) and os.access(image, os.R_OK):
            file = stack.enter_context(open(image, "rb"))
            # Other readers may share the image, but no server may write to it meanwhile.
            if not lock(file, shared=True, patience=LOCK_SECONDS):
                raise in_use(image)
        drive = stack.enter_context((open_recorder if writable else open_drive)(image, options))
        yield drive, stack.enter_context(keeping_place(drive, Path(state))) if state else lambda: None
