"""What every tape of the Nimbus Observation Processing System (NOPS) has, whatever its product.

The source is NASA RP-1112, sections 5.1, 5.3 and 5.4 and figure 5.1.
"""

from formats.nops.detection import bid_for_text
from formats.nops.layout import BlockIdentifier, Header
from formats.nops.reader import Reel
from formats.nops.writer import documentation_file, header_file, trailer_file

__all__ = [
    "BlockIdentifier", "Header", "Reel", "bid_for_text", "documentation_file", "header_file", "trailer_file",
]  # fmt: skip
