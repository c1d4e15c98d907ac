"""From logical records to data sets. These names are what a data format is written with."""

from tapeio.bidding import Bid
from tapeio.decoding.format import Format, Option, Product, Reading, Table
from tapeio.decoding.standard import from_bad_block, latitude, longitude, time_variable
from tapeio.decoding.user_layout import layout_format
from tapeio.findings import Findings
from tapeio.stream import Stream
from tapeio.variable import Variable

__all__ = [
    "Bid", "Findings", "Format", "Option", "Product", "Reading", "Stream", "Table", "Variable",
    "from_bad_block", "latitude", "layout_format", "longitude", "time_variable",
]  # fmt: skip
