# ruff: noqa
# fmt: off
from tapeio.records.reading import record_spans  # FORWARD
from tapeio.records.reading import text_sample  # FORWARD
