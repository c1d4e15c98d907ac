# ruff: noqa
# fmt: off
from tapeio.records.writing import LABEL_CODES  # FORWARD
from tapeio.records.writing import NewFile  # FORWARD
from tapeio.records.writing import tape_items  # FORWARD
from tapeio.records.writing import format_for  # FORWARD
