# ruff: noqa
# fmt: off
from formats.scr.envelope_layout import SYNC  # FORWARD
from formats.scr.envelope_layout import LENGTH_WORD  # FORWARD
from formats.scr.envelope_layout import NUMBER_WORD  # FORWARD
from formats.scr.envelope_layout import IDENTIFIER_WORD  # FORWARD
from formats.scr.envelope_layout import HEAD_WORDS  # FORWARD
from formats.scr.envelope_layout import TAIL_WORDS  # FORWARD
from formats.scr.envelope_layout import SHORTEST  # FORWARD
from formats.scr.envelope_layout import LONGEST  # FORWARD
from formats.scr.envelope_layout import NUMBER_MODULUS  # FORWARD
from formats.scr.envelope_layout import MORE_FOLLOWS  # FORWARD
from formats.scr.envelope_layout import END_OF_FILE  # FORWARD
from formats.scr.envelope_layout import ONLY_RECORD  # FORWARD
from formats.scr.envelope_layout import END_OF_TAPE  # FORWARD
from formats.scr.envelope_layout import END_MARKS  # FORWARD
from formats.scr.envelope_layout import DEFAULT_RULE  # FORWARD
from formats.scr.envelope_layout import CHECKSUM_RULES  # FORWARD
from formats.scr.envelope_layout import Damage  # FORWARD
from formats.scr.envelope_layout import ScrRecord  # FORWARD
from formats.scr.envelope_layout import RecordRun  # FORWARD
from formats.scr.envelope_layout import checksum_fits  # FORWARD
from formats.scr.envelope_layout import rules_that_fit  # FORWARD
from formats.scr.envelope_layout import seal  # FORWARD
from formats.scr.envelope_layout import sync_bytes  # FORWARD
from formats.scr.envelope_layout import has_sync  # FORWARD
from formats.scr.envelope_layout import identifier_at  # FORWARD
from formats.scr.envelope_layout import confirmed_length  # FORWARD
