# ruff: noqa
# fmt: off
from tapeio.records.reading import file_records  # FORWARD
from tapeio.records.reading import data_streams  # FORWARD
from tapeio.records.reading import with_formats  # FORWARD
from tapeio.records.reading import streams_of  # FORWARD
from tapeio.records.reading import reel_findings  # FORWARD
from tapeio.records.reading import record_stream  # FORWARD
from tapeio.records.reading import cut_records  # FORWARD
from tapeio.records.reading import text_lines_of  # FORWARD
