# ruff: noqa
# fmt: off
from tapeio.records.text import has_line_ends  # FORWARD
