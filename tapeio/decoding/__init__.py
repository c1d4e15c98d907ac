"""From logical records to data sets. These names are what a data format is written with."""

from typing import TYPE_CHECKING, Any

from tapeio.common.arrays import Array, Bytes, Floats, Integers, Mask, expand_runs, longest_rise
from tapeio.common.bidding import Bid
from tapeio.common.errors import TapeError
from tapeio.common.findings import Finding, Findings, Place, Severity
from tapeio.common.text import plural
from tapeio.common.variable import Variable, code_attributes, flag_attributes, with_values
from tapeio.containers.items import TAPE_MARK, TapeMark
from tapeio.decoding.clock import Cadence, SequenceFault, Stamps, Timing
from tapeio.decoding.doubts import KEEP_DOUBTFUL, Check, Doubt, Doubts, Faults
from tapeio.decoding.format import Format, Option, Product, Reading, Table
from tapeio.decoding.neighbours import stray_places, strays, survey
from tapeio.decoding.resync import report_gaps, search_records
from tapeio.decoding.standard import (
    day_start,
    from_bad_block,
    latitude,
    longitude,
    nearest_year,
    time_variable,
)
from tapeio.disk.source import CHUNK_BYTES
from tapeio.image.stream import Stream

if TYPE_CHECKING:
    from tapeio.decoding.user_layout import layout_format

__all__ = [
    "CHUNK_BYTES", "KEEP_DOUBTFUL", "TAPE_MARK", "Array", "Bid", "Bytes", "Cadence", "Check", "Doubt", "Doubts",
    "Faults", "Finding", "Findings", "Floats", "Format", "Integers", "Mask", "Option", "Place", "Product", "Reading",
    "SequenceFault", "Severity", "Stamps", "Stream", "Table", "TapeError", "TapeMark", "Timing", "Variable",
    "code_attributes", "day_start", "expand_runs", "flag_attributes",
    "from_bad_block", "latitude", "layout_format", "longest_rise", "longitude", "nearest_year",
    "plural", "report_gaps", "search_records", "stray_places", "strays", "survey", "time_variable", "with_values",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    # Every command imports this package, and few need `layout_format`.
    if name != "layout_format":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from tapeio.decoding.user_layout import layout_format

    return layout_format
