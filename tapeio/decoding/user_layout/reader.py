# ruff: noqa
# fmt: off
from tapeio.decoding.user_layout.reading import RecordTable  # FORWARD
