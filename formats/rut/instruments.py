"""How the two kinds of tape differ in their framing (sections 5.2 and 6.2, figures 5.1 and 6.1)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

# Nimbus-7 was launched in 1978, and a first record has two digits for the year.
YEARS = range(1978, 2000)
# A tape holds a week at most.
ORBITS_PER_TAPE = 97


class RutInstrument(NamedTuple):
    """`modes` names the IDs of data records, which have the time of day in word `time_word`."""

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
