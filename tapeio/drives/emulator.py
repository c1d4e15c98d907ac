# ruff: noqa
# fmt: off
from tapeio.drives.emulated.drive import LOCK_SECONDS  # FORWARD
from tapeio.drives.emulated.drive import in_use  # FORWARD
from tapeio.drives.emulated.drive import open_drive  # FORWARD
from tapeio.drives.emulated.drive import ImageDrive  # FORWARD
