# ruff: noqa
# fmt: off
from tapeio.drives.unix.rmt_server import serve_rmt  # FORWARD
