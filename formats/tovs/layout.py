"""The data records of TOVS Level 1b and their quality bits: NOAA Polar Orbiter Data User's Guide, section 4.

The four scan quality bytes are read as one word, so the top bit of the first byte is bit 31.
Comments give the guide's byte numbers for the full form. The spare at the end of each record is left out.
A field whose name ends in `counts` holds sample words, which words.py turns into counts.
"""

from __future__ import annotations

from functools import cache
from typing import Any

from construct import Int8ub, Int16sb, Int16ub, Int32sb, Int32ub, Padding, Struct

from formats.noaa.hirs import SCAN_TYPES
from formats.noaa.layout import TimeCode
from formats.tovs.detection import HIRS, MSU, SSU, Sounder
from tapeio.layout import Field, Layout, Part

# From NOAA's Data Acquisition and Control Subsystem. TIP is the satellite's TIROS Information Processor.
_DACS = {
    15: "bit_sync_dropped",
    14: "frame_sync_word_error",
    13: "frame_sync_lock",
    12: "flywheeling",
    11: "bit_slippage",
    10: "tip_parity_error",
    9: "auxiliary_frame_sync_errors",
}

# Table 4.1.2.1-2. Bits 25-24 are the scan type.
HIRS_SCAN = {
    31: "fatal",
    30: "time_error",
    29: "data_gap_precedes",
    28: "dwell",
    27: "data_fill",
    26: "dacs_error",
    23: "mirror_locked",
    22: "mirror_position_error",
    21: "mirror_reposition",
    20: "filter_sync_error",
    19: "scan_pattern_error",
    18: "insufficient_calibration_data",
    17: "no_earth_location",
    16: "earth_location_delta_exceeded",
    **_DACS,
}

_FIRST_BYTE_OF_SSU_AND_MSU = {
    31: "fatal",
    30: "data_gap_precedes",
    29: "data_fill",
    28: "dwell",
    27: "time_error",
    26: "dacs_error",
    25: "no_earth_location",
    24: "earth_location_delta_exceeded",
}

# Table 4.2.2.1-2
SSU_SCAN = {
    **_FIRST_BYTE_OF_SSU_AND_MSU,
    23: "insufficient_calibration_data",
    22: "space_view",
    21: "blackbody_view",
    20: "mirror_locked",
    19: "scan_sequence_error",
    18: "mirror_sync_lost",
    17: "adc_nonlinearity",
    **_DACS,
}
SSU_SCAN_TYPES = {0: "earth", 1: "blackbody", 2: "space", 3: "space_and_blackbody"}

# Table 4.3.2.1-2
MSU_SCAN = {
    **_FIRST_BYTE_OF_SSU_AND_MSU,
    23: "insufficient_calibration_data",
    20: "scan_disabled",
    19: "scan_sequence_error",
    18: "mirror_sequence_error",
    **_DACS,
}

_POSITION = {7: "time_error", 6: "missing_data", 5: "dwell", 4: "dacs_error"}

# Table 4.1.2.1-5
HIRS_POSITION = {**_POSITION, 3: "mirror_locked", 2: "mirror_position_error", 1: "slew", 0: "parity_bit"}

# Table 4.2.2.1-5, whose bits are taken to count from the top, as the other two instruments' do.
SSU_POSITION = {**_POSITION, 3: "scan_sequence_error", 2: "mirror_sync_lost"}

# Table 4.3.2.1-7
MSU_POSITION = {**_POSITION, 3: "scan_disabled", 2: "scan_sequence_error", 1: "mirror_sequence_error"}

# Tables 4.3.2.1-5 and -6: the top four bits of an MSU word
MSU_WORD = {3: "real_word", 2: "first_word_of_scan", 1: "position_word", 0: "zero_reference_disabled"}


# The scales of a polynomial's terms of order 0 to 3.
SCALES = (2.0**-22, 2.0**-30, 2.0**-44, 2.0**-56)
_ORDERS = {"intercept": 0, "slope": 1, "quadratic": 2}


def coefficients(which: str, terms: tuple[str, ...], channels: int) -> Field:
    fields = [
        term / Field(Int32sb, f"{which} {term} as stored", scale=SCALES[_ORDERS[term]]) for term in terms
    ]
    return Field(Struct(*fields)[channels], dims=["instrument_channel"])


def normalisation(terms: int, channels: int) -> Field:
    description = "normalisation coefficients, from order 0 up"
    return Field(
        Int32sb[terms][channels], description, scale=SCALES[:terms], dims=["instrument_channel", "order"]
    )


def location(pixels: int) -> Struct:
    degrees = Field(Int16sb, scale=1 / 128, fill=0x7FFF)
    return Struct(
        "satellite_altitude" / Field(Int16ub, "height of the satellite", units="km", fill=0x7FFF),
        "edge_zenith_angle"
        / Field(Int16sb, "local zenith angle at the scan's edge", units="degree", scale=1 / 128, fill=0x7FFF),
        "_pixels" / Struct("latitude" / degrees, "longitude" / degrees)[pixels],
    )


def location_delta(number: Any) -> Field:
    return Field(number, "time between the scan and its Earth location", units="ms")


def position_quality(dimension: str, count: int, bits: dict[int, str]) -> Field:
    return Field(
        Int8ub[count], f"quality of each {dimension.replace('_', ' ')}", dims=[dimension], flags=bits
    )


SCAN_LINE = Field(Int16ub, "scan line number")
COUNTERS = {
    "major_frame_counter": Part(7, 4, "major frame counter"),
    "scan_sequence_counter": Part(3, 0, "place of the scan in its cycle of five"),
}

# HIRS/2: Tables 4.1.2.1-1 to -6 and 4.1.2.2-1

# The first four bytes of a minor frame.
HIRS_FRAME_STATUS = {
    "encoder_position": Part(
        31, 24, "encoder position: 1-56 Earth, 68 space, 105 cold target, 156 warm target"
    ),
    "electronic_calibration_level": Part(23, 19, "electronic calibration level"),
    "channel_1_period_monitor": Part(18, 13, "channel 1 period monitor"),
    "element_number": Part(12, 7, "element number"),
    "filter_in_sync": Part(6, 6, "filter sync designator: 0 is out of sync"),
}


def by_channel(description: str) -> Field:
    return Field(Int16sb[20], description, dims=["instrument_channel"])


def thermistors(description: str) -> Field:
    return Field(Int16sb[5][4], description, dims=["thermistor", "reading"])


def readings(description: str) -> Field:
    return Field(Int16sb[5], description, dims=["reading"])


HIRS_TELEMETRY = Struct(
    "_status_56" / Int32ub,
    "positive_calibration_counts" / by_channel("positive electronic calibration"),
    "_status_57" / Int32ub,
    "negative_calibration_counts" / by_channel("negative electronic calibration"),
    "_status_58" / Int32ub,
    "warm_target_temperature_counts" / thermistors("internal warm target temperature"),
    "_status_59" / Int32ub,
    "cold_target_temperature_counts" / thermistors("internal cold target temperature"),
    "_status_60" / Int32ub,
    "filter_housing_temperature_counts" / thermistors("filter housing temperature"),
    "_status_61" / Int32ub,
    "patch_expanded_temperature_counts" / readings("patch temperature, expanded scale"),
    "first_stage_temperature_counts" / readings("first-stage radiator temperature"),
    "filter_housing_current_counts" / readings("filter housing control current"),
    "calibration_dac_counts" / readings("electronic calibration DAC"),
    "_status_62" / Int32ub,
    "scan_mirror_temperature_counts" / Int16sb,
    "primary_telescope_temperature_counts" / Int16sb,
    "secondary_telescope_temperature_counts" / Int16sb,
    "baseplate_temperature_counts" / Int16sb,
    "electronics_temperature_counts" / Int16sb,
    "patch_temperature_counts" / Int16sb,
    "scan_motor_temperature_counts" / Int16sb,  # missing from the guide's table; typhon names it
    "filter_motor_temperature_counts" / Int16sb,
    "adc_zero_volts_counts" / Int16sb,
    "patch_control_power_counts" / Int16sb,
    "scan_motor_current_counts" / Int16sb,
    "filter_motor_current_counts" / Int16sb,
    "plus_15_volts_counts" / Int16sb,
    "minus_15_volts_counts" / Int16sb,
    "plus_7_5_volts_counts" / Int16sb,
    "minus_7_5_volts_counts" / Int16sb,
    "plus_10_volts_counts" / Int16sb,
    "plus_5_volts_counts" / Int16sb,
    "analog_ground_1_counts" / Int16sb,
    "analog_ground_2_counts" / Int16sb,
    "_status_63" / Int32ub,
    "status_words" / Field(Int16sb[3], "line count and status as stored", dims=["status_word"], fill=0x7FFF),
    "check_word_counts" / Field(Int16sb[17], "fixed code words", dims=["check_word"]),
)

# The parts of `status_words`, each with the index of its word.
HIRS_STATUS = {
    "line_count": (0, Part(12, 0, "HIRS/2 line count")),
    "serial_number": (1, Part(10, 8, "serial number")),
    "command_status_1": (1, Part(7, 0, "first command status byte")),
    "command_status_2": (2, Part(7, 0, "second command status byte")),
}


def _hirs(channels: int | None) -> Struct:
    scan_type = Part(25, 24, "what the scan views", codes=SCAN_TYPES)
    terms = ("quadratic", "slope", "intercept")
    frame = Struct("_status" / Int32ub, "_counts" / Int16sb[20])
    return Struct(
        "scan_line_number" / SCAN_LINE,  # 1-2
        "_time_code" / TimeCode(),  # 3-8
        "scan_quality"  # 9-12
        / Field(Int32ub, "scan quality", flags=HIRS_SCAN, parts={"scan_type": scan_type, **COUNTERS}),
        "earth_location_delta" / location_delta(Int32sb),  # 13-16
        "manual" / coefficients("manual", terms, 20),  # 17-256
        "auto" / coefficients("auto", terms, 20),  # 257-496
        "normalisation" / normalisation(3, 20),  # 497-736
        "_location" / location(56),  # 737-964
        "_counts" / Int16sb[channels][56] if channels else "_frames" / frame[56],  # 965-3428
        "_telemetry" / HIRS_TELEMETRY,  # 3429-3780
        "position_quality" / position_quality("minor_frame", 64, HIRS_POSITION),  # 3781-3844
    )


# SSU: Tables 4.2.2.1-1 to -6 and 4.2.2.2-1


def by_cell(description: str) -> Field:
    return Field(Int16ub[3], description, dims=["instrument_channel"])


SSU_GROUP = Struct(
    "digital_words" / Field(Int16ub[3], "digital words as stored", dims=["digital_word"], fill=0xFFFF),  # 1-6
    "space_port_temperature_counts" / Int16ub,  # 7-8
    "earth_port_temperature_counts" / Int16ub,  # 9-10
    "pmc_bulkhead_temperature_counts" / Int16ub,  # 11-12
    "detector_temperature_counts" / Int16ub,  # 13-14
    "blackbody_space_side_temperature_counts" / Int16ub,  # 15-16
    "blackbody_sun_side_temperature_counts" / Int16ub,  # 17-18
    "cell_temperature_counts" / by_cell("cell temperature"),  # 19-24
    "baseplate_temperature_counts" / Int16ub,  # 25-26
    "middle_bulkhead_temperature_counts" / Int16ub,  # 27-28
    "optics_baseplate_temperature_counts" / Int16ub,  # 29-30
    "_first_counts" / Int16ub[3],  # 31-36
    "thermistor_reference_counts" / Int16ub,  # 37-38
    "mirror_fine_position_counts" / Int16ub,  # 39-40
    "blackbody_point_temperature_counts" / Int16ub,  # 41-42
    "pmc_amplitude_counts" / by_cell("pressure modulator amplitude"),  # 43-48
    "adc_calibration_counts"
    / Field(Int16ub[3], "ADC at 5, 50 and 90 % of full scale", dims=["adc_level"]),  # 49-54
    "_second_counts" / Int16ub[3],  # 55-60
)


def _ssu(channels: int | None) -> Struct:
    parts = {
        "scan_type": Part(22, 21, "what the scan views", codes=SSU_SCAN_TYPES),
        "major_frame_counter": COUNTERS["major_frame_counter"],
    }
    groups = Field(SSU_GROUP[32], dims=["sample_group"])
    return Struct(
        "spacecraft_code" / Int8ub,  # 1
        "data_set_code" / Int8ub,  # 2
        "scan_line_number" / SCAN_LINE,  # 3-4
        "_time_code" / TimeCode(),  # 5-10
        "scan_quality" / Field(Int32ub, "scan quality", flags=SSU_SCAN, parts=parts),  # 11-14
        "earth_location_delta" / location_delta(Int16sb),  # 15-16
        "manual" / coefficients("manual", ("slope", "intercept"), 3),  # 17-40
        "auto" / coefficients("auto", ("slope", "intercept"), 3),  # 41-64
        "normalisation" / normalisation(4, 3),  # 65-112
        "_location" / location(8),  # 113-148
        "_counts" / Int16ub[channels][8][8] if channels else "_groups" / groups,  # 149-2068
        "position_quality" / position_quality("sample_group", 32, SSU_POSITION),  # 2069-2100
    )


# MSU: Tables 4.3.2.1-1 to -8 and 4.3.2.2-1

# The first three words at each scan position: 11 Earth views, space, the blackbody, and the way back.
MSU_TELEMETRY = (
    ("serial_number", "t1_calibration_low", "t2_calibration_low"),
    ("voltage_calibration_low", "t1_calibration_high", "t2_calibration_high"),
    ("voltage_calibration_high", "other_1_temperature", "other_2_temperature"),
    ("crystal_1_plus", "local_oscillator_1_temperature", "local_oscillator_2_temperature"),
    ("crystal_1_minus", "local_oscillator_3_temperature", "local_oscillator_4_temperature"),
    ("crystal_2_plus", "dicke_load_1_temperature", "dicke_load_2_temperature"),
    ("crystal_2_minus", "dicke_load_3_temperature", "dicke_load_4_temperature"),
    ("crystal_3_plus", "target_1a_temperature", "target_1b_temperature"),
    ("crystal_3_minus", "target_2a_temperature", "target_2b_temperature"),
    ("crystal_4_plus", "antenna_1_bearing_temperature", "antenna_2_bearing_temperature"),
    ("crystal_4_minus", "motor_1_temperature", "motor_2_temperature"),
    ("minus_15_volts", "rf_chassis_1_temperature", "rf_chassis_2_temperature"),
    ("plus_5_volts", "programmer_1_temperature", "programmer_2_temperature"),
    ("voltage_zero", "programmer_3_temperature", "programmer_4_temperature"),
)

# The last word at each scan position.
MSU_POSITION_WORD = {
    "scan_disabled": Part(11, 11, "scan disabled"),
    "line_count": Part(10, 8, "scan line count, reset every 128 seconds"),
    "scan_angle_code": Part(7, 0, "scan angle as stored"),
}


def _msu(channels: int | None) -> Struct:
    position = Struct("_telemetry" / Int16ub[3], "_counts" / Int16ub[4], "_position" / Int16ub)
    return Struct(
        "scan_line_number" / SCAN_LINE,  # 1-2
        "_time_code" / TimeCode(),  # 3-8
        "scan_quality" / Field(Int32ub, "scan quality", flags=MSU_SCAN, parts=COUNTERS),  # 9-12
        "earth_location_delta" / location_delta(Int32sb),  # 13-16
        "calibration" / coefficients("calibration", ("slope", "intercept"), 4),  # 17-48
        "normalisation" / normalisation(4, 4),  # 49-112
        "_location" / location(11),  # 113-160
        "_counts" / Int16ub[channels][13] if channels else "_positions" / position[14],  # 161-384
        "position_quality" / position_quality("scan_position", 14, MSU_POSITION),  # 385-398
        Padding(2),  # 399-400
    )


@cache
def scan_layout(instrument: Sounder, channels: int | None = None) -> Layout:
    """The full form, or the 16-bit form of so many channels."""
    return Layout({HIRS: _hirs, MSU: _msu, SSU: _ssu}[instrument](channels))
