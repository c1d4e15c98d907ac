# ruff: noqa
from tapeio.inspection.records import describe_records as survey  # FORWARD
