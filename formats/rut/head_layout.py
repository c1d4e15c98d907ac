"""The framing of the two kinds of tape (sections 5.2 and 6.2), and the head: the words that open every record.

    byte 0               4       6     8          10     20 in RUT-S, 24 in RUT-T
         | block and ID  | orbit | day | sequence | ...  | seconds of the day |

An orbit is a first record (sequence number 1), data records (2, 3, ...), and a last record (a negative number) that is
repeated to the end of the next block. Detection reads heads on every tape, so this module does without construct.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from formats.nops import BlockIdentifier
from tapeio.decoding import Array, Mask, Stream

# Nimbus-7 was launched in 1978, and a first record has two digits for the year.
YEARS = range(1978, 2000)
# A tape holds a week at most.
ORBITS_PER_TAPE = 97


class RutInstrument(NamedTuple):
    """How one instrument's tapes are framed (figures 5.1 and 6.1).

    `modes` names the IDs of its data records, which have the time of day in word `time_word`. If `modes_share_layout`,
    a data record can be decoded without knowing its ID.
    """

    name: str
    product: str
    specification: str
    record_size: int
    records_per_block: int
    first_id: int
    last_id: int
    trailer_id: int
    modes: Mapping[int, str]
    time_word: int
    modes_share_layout: bool

    @property
    def block_size(self) -> int:
        return self.record_size * self.records_per_block


SBUV = RutInstrument(
    name="SBUV",
    product="RUT-S",
    specification="T634111",
    record_size=720,
    records_per_block=20,
    first_id=1,
    last_id=51,
    trailer_id=56,
    modes={10: "step_scan", 11: "wavelength_calibration", 12: "cage_cam_scan_off", 13: "continuous_scan"},
    time_word=6,
    modes_share_layout=False,
)
TOMS = RutInstrument(
    name="TOMS",
    product="RUT-T",
    specification="T634121",
    record_size=2664,
    records_per_block=6,
    first_id=2,
    last_id=52,
    trailer_id=57,
    modes={9: "scan_off", 14: "normal_scan", 15: "single_step", 16: "stowed", 17: "view_diffuser"},
    time_word=7,
    modes_share_layout=True,
)


Heads = NDArray[np.void]

HEAD_BYTES = 28
SECONDS_PER_DAY = 86400
HEAD = np.dtype(
    [
        ("position", "i8"),
        ("seconds", "i4"),
        ("orbit", "i4"),
        ("day", "i4"),
        ("sequence", "i4"),
        ("block", "i2"),
        ("id", "u1"),
        ("role", "u1"),
        ("last_block", "?"),
        ("damaged", "?"),
    ]
)


class Role:
    """What a record is, in the order of a tape. Plain integers, because they live in arrays."""

    UNKNOWN: Final = 0
    FIRST: Final = 1
    DATA: Final = 2
    LAST: Final = 3
    TRAILER: Final = 4
    PADDING: Final = 5


def heads_at(instrument: RutInstrument, stream: Stream, positions: Array) -> Heads:
    return parse_heads(instrument, stream.rows(positions, HEAD_BYTES), positions)


def parse_heads(instrument: RutInstrument, rows: Array, positions: Array) -> Heads:
    """Read rows of `HEAD_BYTES` as heads. One whose ID, sequence number and date do not fit together has no role."""
    identifier = BlockIdentifier.unpack(rows.view(">u4")[:, 0])
    record_id, day, sequence = identifier.record_id, rows.view(">u2")[:, 3], rows.view(">i2")[:, 4]
    heads = np.zeros(len(rows), HEAD)
    heads["position"], heads["orbit"] = positions, rows.view(">u2")[:, 2]
    heads["id"], heads["day"], heads["sequence"] = record_id, day, sequence
    heads["block"], heads["last_block"] = identifier.block_number, identifier.last_block
    heads["seconds"] = rows.view(">i4")[:, instrument.time_word - 1]

    role = heads["role"]
    role[has_data_id(instrument, heads) & (sequence >= 1) & has_time(heads)] = Role.DATA
    role[(record_id == instrument.first_id) & (sequence == 1) & (day <= 366)] = Role.FIRST
    role[(record_id == instrument.last_id) & (sequence < 0) & (day <= 366)] = Role.LAST
    role[(record_id == instrument.trailer_id) & (sequence == -1) & (heads["block"] == 1)] = Role.TRAILER
    return heads


def has_data_id(instrument: RutInstrument, heads: Heads) -> Mask:
    known = np.zeros(64, bool)
    known[list(instrument.modes)] = True
    return known[heads["id"]]


def has_time(heads: Heads) -> Mask:
    day, seconds = heads["day"], heads["seconds"]
    return (day >= 1) & (day <= 366) & (seconds >= 0) & (seconds <= SECONDS_PER_DAY)
