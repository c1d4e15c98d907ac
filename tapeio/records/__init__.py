"""Labels and blocking: from the blocks of a tape to its logical records, and back."""

from tapeio.records.creating import NewFile, tape_items
from tapeio.records.logical import data_set_records

__all__ = ["NewFile", "data_set_records", "tape_items"]
