# ruff: noqa
# fmt: off
from tapeio.capture.journal import JournalEntry  # FORWARD
