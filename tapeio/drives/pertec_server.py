# ruff: noqa
# fmt: off
from tapeio.drives.pertec.server import new_pty  # FORWARD
from tapeio.drives.pertec.server import serve_pertec  # FORWARD
