"""The quality bits of TOVS Level 1b: NOAA Polar Orbiter Data User's Guide, section 4.

The four scan quality bytes are read as one word, so the top bit of the first byte is bit 31.
"""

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
