"""What the records hold, as the memorandum lists it. `envelope_layout` has the words round them.

Layouts describe words once they are unpacked, each in 16 bits, so one declaration serves every packing.

The memorandum's abbreviations: ESMR and THIR are Nimbus 5's microwave and infrared imagers, SCMR its surface mapper,
HDRSS the on-board tape recorder, and FOVC the field of view compensator.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from construct import Int16ul, Struct

from formats.scr.envelope_layout import Words
from tapeio.layout import Converted, Field, Layout, Part

# The records that hold no frames


WORD_BYTES = 2
_BASE = 4096

Word = Int16ul
# The memorandum does not give the order of a double word. High first is how it orders a word's characters.
DoubleWord = Converted(
    Word[2],
    lambda pair: pair[..., 0].astype(np.int32) * _BASE + pair[..., 1],
    lambda value: np.stack(np.divmod(value, _BASE), axis=-1),
)

RECORDERS = {0: "A", 1: "B", 2: "real time"}

SUMMARY_HEAD = Layout(Struct("days" / Field(Word, "days on the tape")))

# Words 5-12 of a summary day record and of a day header.
DAY_ENTRY = Layout(
    Struct(
        "day" / Field(Word, "day of the year of the transmission to Oxford"),
        "year" / Field(Word, "year of the transmission"),
        "frames" / Field(DoubleWord, "major frames in the day"),
        "transmission_errors" / Field(Word, "checksum errors in the day's transmission"),
        "tape_errors" / Field(Word, "checksum errors in reading the daily tape"),
        "calibrations" / Field(Word, "calibration sequences in the day"),
        "orbits" / Field(Word, "orbits in the day"),
    )
)

# Words 13-25 of a summary day record, repeated for each orbit, and words 5-17 of an orbit header.
ORBIT_ENTRY = Layout(
    Struct(
        "number" / Field(DoubleWord, "orbit number"),
        "recorder" / Field(Word, "on-board tape recorder (HDRSS)"),
        "frames" / Field(Word, "major frames in the orbit"),
        "first_day" / Field(Word, "day of the first major frame"),
        "first_seconds" / Field(DoubleWord, "time of the first major frame"),
        "last_day" / Field(Word, "day of the last major frame"),
        "last_seconds" / Field(DoubleWord, "time of the last major frame"),
        "transmission_errors" / Field(Word, "checksum errors in the orbit's transmission"),
        "tape_errors" / Field(Word, "checksum errors in reading the daily tape"),
        "calibrations" / Field(Word, "calibration sequences in the orbit"),
    )
)

# Words 13-92 of a day header are a group of these four for each of the channels.
CALIBRATION_TERMS = {
    "electrical_zero": "electrical zero, EZ, in counts",
    "space_offset": "offset of the space view from the electrical zero, S-EZO, in counts",
    "stray_radiation": "stray radiation, r",
    "gain": "gain factor, G",
}
CALIBRATION_CHANNELS = (
    *(f"{group}{number}" for group in "BAC" for number in range(1, 5)),
    *(f"D{number} {gain} gain" for gain in ("low", "high") for number in range(1, 5)),
)

# Words 5-7 of a data record.
DATA_HEAD = Layout(
    Struct(
        "frames" / Field(Word, "major frames in the record"),
        "frame_words" / Field(Word, "words in each major frame"),
        "spare" / Field(Word, "spare, and zero"),
    )
)

EntryWords = dict[str, int]


def word_count(layout: Layout) -> int:
    return layout.size // WORD_BYTES


def parse_entry(layout: Layout, words: list[int]) -> EntryWords:
    """Read an entry's fields by name.

    It equals `layout.parse`, but takes a twentieth of the time, and a reel has some 500.
    """
    return {
        name: words[index] * _BASE + words[index + 1] if double else words[index]
        for name, index, double in _places(layout)
    }


@cache
def _places(layout: Layout) -> list[tuple[str, int, bool]]:
    return [(name, leaf.offset // WORD_BYTES, bool(leaf.shape)) for name, leaf in layout.leaves.items()]


def build_entry(layout: Layout, values: Mapping[str, Any]) -> Words:
    return np.frombuffer(layout.build(values), "<u2")


# The major frame: words 8 to 193 of a data record


FIRST_WORD = 8
SAMPLES = 4
SLOT_COUNT = 49

# Note 12: the order of the 49 slots, and of the 49 ramps.
AVERAGED_CHANNELS = ("b1", "b2", "b3", "b4", "a1")
SAMPLED_CHANNELS = ("a2", "a3", "a4", "c1", "c2", "c3", "c4", "d1", "d2", "d3", "d4")

# Note 10.
CHECKSUM_ERRORS = {0: "raw_tape_block", 1: "formatted_tape_block", 2: "transmission_to_oxford"}

# Note 11.
POWER_BITS, EARTH_VIEW, VIEW_BITS = 0o0003, 0o0100, 0o1700
# In flag word 3. Bit 11, a break in the time code, is left out: a gap is no fault.
FAULT_BITS = 0o0177
HIGH_GAIN_BIT = 3
RADIANCES_BIT = 0
FLAGS_1 = {
    0: "scr_power_on",
    1: "chopper_power_on",
    2: "calibration_imminent",
    HIGH_GAIN_BIT: "d_channels_high_gain",
    4: "calibration_enabled",
    5: "fovc_enabled",
    6: "earth_view",
    7: "black_body_view",
    8: "housing_view",
    9: "space_view",
    10: "filter_wheel_position_1",
    11: "filter_wheel_position_2",
}
FLAGS_2 = {
    0: "filter_wheel_position_3",
    1: "filter_wheel_position_4",
    2: "scr2_format",
    3: "satellite_day",
    4: "thir_on",
    5: "esmr_scanning",
    6: "s_band_a_on",
    7: "s_band_b_on",
    8: "s_band_scmr_on",
    9: "beacon_on",
    10: "pitch_bias_corrected",
    11: "end_of_orbit",
}
FLAGS_3 = {
    0: "header_block_checksum_error",
    1: "second_checksum_error",  # only ditto marks in the memorandum
    2: "minor_frame_sync_error",
    3: "bad_filter_position",
    4: "bad_chopper_sync",
    5: "bad_fovc_motion",
    6: "bad_end_of_block_marker",
    11: "time_discontinuity",
}
FLAGS_5 = {RADIANCES_BIT: "slots_hold_radiances"}

# Note 6: five digital A functions, then 39 analogue ones.
HOUSEKEEPING_FUNCTIONS = (
    "-6 V thermistor supply",
    "digitizer zero offset",
    *(f"black body thermistor {number}" for number in (1, 2, 3)),
    "sensor foot F thermocouple",
    "mod PCU stabilized output",
    "full time thermistor supply",
    "switched thermistor supply",
    *(f"chopper motor current {number}" for number in (1, 2)),
    *(f"sensor housing thermistor {number}" for number in range(1, 7)),
    "black body thermistor 4",
    "calibration mirror thermistor",
    "chopper motor thermistor",
    *(f"sensor foot {foot} thermistor" for foot in "ABC"),
    "module connector plate thermistor",
    "calibration mirror driver thermistor",
    "chopper resistor thermistor",
    "mod PCU stabilized thermistor",
    "mod PCU switched thermistor",
    "-6 V black body thermistor supply",
    "channel A clamp level",
    "sensor foot D thermistor",
    "filter wheel A shroud thermistor",
    "filter wheel A motor thermistor",
    "channel B clamp level",
    "filter wheel B heater power",
    "filter wheel B shroud thermistor",
    "filter wheel B motor thermistor",
    "channel C clamp level",
    "filter wheel C shroud thermistor",
    "filter wheel C motor thermistor",
    "channel D clamp level",
    "sensor foot E thermistor",
    "filter wheel D shroud thermistor",
    "filter wheel D motor thermistor",
)

SAMPLE_ORDER = "The four samples are taken to lie channel by channel, which the memorandum implies."
_NO_SCALE = "As stored: the memorandum gives no unit, scale or sign."


def _raw(description: str, subcon: Any = Word, **meaning: Any) -> Field:
    return Field(subcon, description, comment=_NO_SCALE, **meaning)


def _signed(name: str, description: str, **meaning: Any) -> Any:
    """A word in two's complement, as note 7's example shows: 4016 is -80."""
    return f"_{name}" / Field(Word, parts={name: Part(11, 0, description, signed=True, **meaning)})


def _averaged_ramp(channel: str) -> Any:
    return f"ramp_{channel}" / Field(Word, f"channel {channel.upper()} ramp, 16-second mean", units="count")


def _sampled_ramp(channel: str) -> Any:
    description = f"channel {channel.upper()} ramp, every 4 seconds"
    return f"ramp_{channel}" / Field(
        Word[SAMPLES], description, units="count", dims=["sample"], comment=SAMPLE_ORDER
    )


_SLOTS_COMMENT = (
    "B1-B4 and A1, then four samples each of A2-A4, C1-C4 and D1-D4. Scaled radiances, 0 for a rejected one; "
    "but raw ramps where slots_hold_radiances is clear in flags_5."
)
_HOUSEKEEPING_COMMENT = (
    "As stored; see housekeeping_corrected. Functions 1-5 are digital A, the rest analogue."
)
_SURFACE_COMMENT = "Positive: land, in hundreds of feet. Negative: sea, in tenths of a degree Celsius."

# The numbers on the right are the memorandum's words.
# fmt: off
MAJOR_FRAME = Layout(Struct(
    "checksum_errors" / Field(Word, "checksum errors met at Oxford", flags=CHECKSUM_ERRORS),    # 8
    "orbit_number" / Field(DoubleWord, "orbit number"),                                         # 9-10
    "block_number" / _raw("block number, from the header block"),                               # 11
    "frame_and_recorder" / _raw("frame number and HDRSS, from the header block"),               # 12
    "day_of_year" / Field(Word, "day of the year, from 1"),                                     # 13
    "seconds_of_day" / Field(DoubleWord, "seconds since midnight GMT"),                         # 14-15
    _signed("latitude_eighths", "latitude as stored, in eighths of a degree north"),            # 16
    "longitude_eighths" / Field(Word, "longitude as stored, in eighths of a degree east"),      # 17
    "altitude_word" / _raw("altitude, from the header block"),                                  # 18
    "esmr_maximum" / _raw("greatest of the ESMR nadir samples"),                                # 19
    "esmr_minimum" / _raw("least of the ESMR nadir samples"),                                   # 20
    "flags_1" / Field(Word, "flag word 1: instrument state", flags=FLAGS_1),                    # 21
    "flags_2" / Field(Word, "flag word 2: instrument and spacecraft state", flags=FLAGS_2),     # 22
    "flags_3" / Field(Word, "flag word 3: faults", flags=FLAGS_3),                              # 23
    "flags_4" / Field(Word, "flag word 4: spare"),                                              # 24
    "flags_5" / Field(Word, "flag word 5: content of the slots", flags=FLAGS_5),                # 25
    "slots" / Field(Word[SLOT_COUNT], "calibrated data slots, as stored",                       # 26-74
                    dims=["slot"], comment=_SLOTS_COMMENT),
    *map(_averaged_ramp, AVERAGED_CHANNELS),                                                    # 75-79
    *map(_sampled_ramp, SAMPLED_CHANNELS),                                                      # 80-123
    "housekeeping" / Field(Word[len(HOUSEKEEPING_FUNCTIONS)], "housekeeping functions",         # 124-167
                           units="count", dims=["function"], comment=_HOUSEKEEPING_COMMENT),
    "fovc_ramp" / _raw("field of view compensator ramp"),                                       # 168
    "esmr" / _raw("ESMR nadir samples", Word[8], dims=["esmr_sample"]),                         # 169-176
    "pitch_word" / _raw("pitch, or its rate, from the header block"),                           # 177
    "roll_word" / _raw("roll, or its rate, from the header block"),                             # 178
    "yaw_word" / _raw("yaw rate, from the header block"),                                       # 179
    "declouded_a2" / _raw("A2, declouded"),                                                     # 180
    "declouded_a3" / _raw("A3, declouded"),                                                     # 181
    "declouded_a4" / _raw("A4, declouded"),                                                     # 182
    "smoothed_b1_b2" / _raw("B1 - B2, smoothed"),                                               # 183
    "smoothed_b2_b3" / _raw("B2 - B3, smoothed"),                                               # 184
    "smoothed_b3_b4" / _raw("B3 - B4, smoothed"),                                               # 185
    _signed("surface_word", "surface height or sea temperature, as stored",                     # 186
            comment=_SURFACE_COMMENT),
    "corrected_b1" / _raw("B1, corrected"),                                                     # 187
    "corrected_b2" / _raw("B2, corrected"),                                                     # 188
    "corrected_b3" / _raw("B3, corrected"),                                                     # 189
    "corrected_b4" / _raw("B4, corrected"),                                                     # 190
    "corrected_b1_b2" / _raw("B1 - B2, corrected"),                                             # 191
    "corrected_b2_b3" / _raw("B2 - B3, corrected"),                                             # 192
    "corrected_b3_b4" / _raw("B3 - B4, corrected"),                                             # 193
))
# fmt: on
