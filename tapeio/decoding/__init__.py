"""From logical records to data sets. These names are what a data format is written with."""

from typing import TYPE_CHECKING, Any

from tapeio.bidding import Bid
from tapeio.decoding.format import Format, Option, Product, Reading, Table
from tapeio.decoding.standard import from_bad_block, latitude, longitude, time_variable
from tapeio.findings import Findings
from tapeio.stream import Stream
from tapeio.variable import Variable

if TYPE_CHECKING:
    from tapeio.decoding.user_layout import layout_format

__all__ = [
    "Bid", "Findings", "Format", "Option", "Product", "Reading", "Stream", "Table", "Variable",
    "from_bad_block", "latitude", "layout_format", "longitude", "time_variable",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    # Every command imports this package, and few need `layout_format`.
    if name != "layout_format":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from tapeio.decoding.user_layout import layout_format

    return layout_format
