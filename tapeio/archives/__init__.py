"""From logical records to the files of a backup or archive. These names are what an archive format is written with."""

from tapeio.archives.format import About, ArchiveFormat, Member, ReadAhead, date_or_none, report_loss
from tapeio.archives.text import NotText, TextReader, ebcdic_lines, plain_text
from tapeio.common.bidding import Bid
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.containers.items import Record
from tapeio.image.stream import Stream

__all__ = [
    "About", "ArchiveFormat", "Bid", "Findings", "Member", "NotText", "ReadAhead", "Record", "Stream",
    "TextReader", "date_or_none", "ebcdic_lines", "plain_text", "plural", "report_loss",
]  # fmt: skip
