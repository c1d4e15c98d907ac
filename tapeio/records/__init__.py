"""Labels and blocking: from the blocks of a tape to its logical records, and back."""

from tapeio.records.reading import data_set_records
from tapeio.records.writing import NewFile, tape_items

__all__ = ["NewFile", "data_set_records", "tape_items"]
