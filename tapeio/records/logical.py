# ruff: noqa
# fmt: off
from tapeio.records.reading import data_streams  # FORWARD
