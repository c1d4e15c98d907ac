"""The records of a RUT-T tape: tables 6.2 to 6.6. Numbers in the margin are the guide's 32-bit words."""

from __future__ import annotations

from construct import Int8ub, Int16sb, Int16ub, Int32sb, Int32ub, Padded, Padding, Struct

from formats.rut.head_layout import TOMS
from formats.rut.shared_layout import (
    DATA_FLAGS,
    EPHEMERIS,
    FILE_END,
    FIRST_RECORD_BODY,
    Angle,
    Housekeeping,
    Latitude,
    Longitude,
    merged_data,
    opening,
    quality_loss,
)
from tapeio.layout import Field, IbmFloat32, Layout, Part

SCANS_PER_RECORD = 2
SCENES = 35
# The name of the axis on which a record's two scans lie, before they are laid end to end.
HALF = "half"

MODES = {
    0: "indeterminate",
    1: "scan_off",
    2: "single_step",
    3: "normal_scan",
    4: "stowed",
    5: "view_diffuser",
}
MODE_OF_ID = {9: 1, 15: 2, 14: 3, 16: 4, 17: 5}

# The guide's diagram accounts for only 13 bits. The exponent has 3 (word 15b) and four gain ranges need 2.
SAMPLE = {
    "mantissa": Part(11, 5, "mantissa of the sample"),
    "exponent": Part(4, 2, "exponent of the sample", comment="7 marks a bad sample."),
    "gain_code": Part(1, 0, "gain code of the sample", comment="Probably the gain range less one."),
}
_SCENE = Struct(
    "latitude" / Latitude("geodetic latitude of the middle of the scene"),  # 13
    "longitude" / Longitude("longitude of the middle of the scene"),
    "solar_zenith_angle" / Angle("solar zenith angle", 0, standard_name="solar_zenith_angle"),  # 14
    "view_angle" / Angle("zenith angle of the spacecraft", 0, 90, standard_name="sensor_zenith_angle"),
    "relative_azimuth_angle" / Angle("azimuth between spacecraft and sun"),  # 15
    "screening_flag" / Field(Int8ub, "number of bad exponents in the scene"),
    "scanner_code" / Field(Int8ub, "scanner encoder output", comment="255 means that it was lost."),
    "sample_word" / Field(Int16ub[6], "sample, as stored", dims=["channel"], parts=SAMPLE),  # 16-18
    "_merged" / merged_data(Int16sb),  # 19-21
    Padding(2),
)
_SOLAR_ASPECT = Struct(
    "dsas_azimuth" / Angle("solar aspect sensor azimuth at the start of the scan"),
    "dsas_elevation" / Angle("solar aspect sensor elevation at the start of the scan"),
)
_HOUSEKEEPING = Struct(
    "spacecraft_status"
    / Field(Int32ub[2][3], "spacecraft status 1 to 3", dims=["status", "status_word"]),  # 643-648
    "chopper_motor_temperature" / Housekeeping("chopper motor temperature"),  # 649
    "scanner_motor_temperature" / Housekeeping("scanner motor temperature"),
    "analog_thermistor_bias" / Housekeeping("-6.375 V thermistor bias"),  # 650
    "analog_signal_ground" / Housekeeping("analog signal ground"),
    "elm_temperature" / Housekeeping("electronic module (ELM) temperature"),  # 651
    "calibration_lamp_temperature" / Housekeeping("calibration lamp temperature"),
    "ac_supply" / Housekeeping("TOMS AC supply"),  # 652
    "elm_ac_supply" / Housekeeping("ELM AC supply"),
    Padding(2),  # 653
    "housing_temperature" / Housekeeping("TOMS housing temperature"),
    "thermistor_bias" / Housekeeping("TOMS +10 V thermistor bias"),  # 654
    "supply_12v" / Housekeeping("TOMS +12 V supply"),
    "supply_60v" / Housekeeping("TOMS +60 V supply"),  # 655
    "photomultiplier_temperature" / Housekeeping("photomultiplier tube temperature"),
    "electrometer_temperature" / Housekeeping("electrometer temperature"),  # 656
    "signal_ground" / Housekeeping("TOMS signal ground"),
    "elm_signal_ground" / Housekeeping("ELM signal ground"),  # 657
    "elm_thermistor_bias" / Housekeeping("ELM +10 V thermistor bias"),
    "elm_supply_12v" / Housekeeping("ELM +12 V supply"),  # 658
    "chopper_motor_current" / Housekeeping("ELM TOMS chopper motor current"),
    "elm_housing_temperature" / Housekeeping("ELM TOMS housing temperature"),  # 659
    "wall_gradient" / Housekeeping("ELM TOMS wall gradient"),
    "high_voltage" / Housekeeping("photomultiplier high voltage monitor"),  # 660
    Padding(2),
    "digital_b" / Field(Int32ub[3], "digital B samples 1 to 3", dims=["digital_b_sample"]),  # 661-663
    "digital_a"
    / Field(Int32ub[2], "digital A status in minor frames 0 and 40", dims=["minor_frame"]),  # 664-665
)

DATA = Layout(
    Struct(
        *opening("at the start of the record"),  # 1-3a
        "_quality" / Field(Int16ub, parts=quality_loss(3, 0)),  # 3b
        "data_mode" / Field(Int16sb[SCANS_PER_RECORD], "scanner mode", codes=MODES, dims=[HALF]),  # 4
        DATA_FLAGS,  # 5-6
        "_ephemeris" / EPHEMERIS,  # 7-10
        "_solar_aspect" / Field(_SOLAR_ASPECT[SCANS_PER_RECORD], dims=[HALF]),  # 11-12
        "_scenes" / Field(_SCENE[SCENES][SCANS_PER_RECORD], dims=[HALF, "pixel"]),  # 13-642
        "_housekeeping" / _HOUSEKEEPING,  # 643-665
        "major_frame_counter" / Field(Int16sb, "major frame counter", fill=-1),  # 666
        "ecal_counter" / Field(Int16sb, "electronic calibration counter", fill=-1),
    )
)

FIRST = Layout(
    Padded(
        TOMS.record_size,
        Struct(*opening("of the first good sample"), Padding(2), "_body" / FIRST_RECORD_BODY),
    )
)

# The channels of words 31 to 140.
SUMMARY_CHANNELS = (
    "chopper_motor_temperature", "scanner_motor_temperature", "analog_thermistor_bias",
    "analog_signal_ground", "elm_temperature", "calibration_lamp_temperature", "ac_supply", "elm_ac_supply",
    "housing_temperature", "thermistor_bias", "supply_12v", "supply_60v", "photomultiplier_temperature",
    "electrometer_temperature", "signal_ground", "elm_signal_ground", "elm_thermistor_bias",
    "elm_supply_12v", "chopper_motor_current", "elm_housing_temperature", "wall_gradient", "high_voltage",
)  # fmt: skip
_STATISTICS = Struct(
    "mean" / IbmFloat32,
    "standard_deviation" / IbmFloat32,
    "minimum" / IbmFloat32,
    "maximum" / IbmFloat32,
    "count" / IbmFloat32,
)
LAST = Layout(
    Struct(
        *opening("at the end of the file"),  # 1-3a
        "file_number" / Int16sb,  # 3b
        Padding(4 * 3),  # 4-6
        "_end" / FILE_END,  # 7-8
        "ufo_records_read" / Int32sb,  # 9
        "records_written" / Int32sb,  # 10
        "records_with_io_error" / Int32sb,  # 11
        "scans_with_power_off" / Int32sb,  # 12
        "scans_with_mode_error" / Int32sb,  # 13
        "scans_chopper_out_of_sync" / Int32sb,  # 14
        "scans_scanner_out_of_sync" / Int32sb,  # 15
        "scans_diffuser_moving" / Int32sb,  # 16
        "scans_normal_scan" / Int32sb,  # 17
        "scans_single_step" / Int32sb,  # 18
        "scans_stowed" / Int32sb,  # 19
        "scans_scan_off" / Int32sb,  # 20
        "scans_view_diffuser" / Int32sb,  # 21
        "scans_wavelength_calibration" / Int32sb,  # 22
        "scans_electronic_calibration" / Int32sb,  # 23
        "scans_diffuser_at_toms" / Int32sb,  # 24
        "samples_with_bad_exponent" / Int32sb,  # 25
        "scans_mercury_lamp_on" / Int32sb,  # 26
        Padding(4 * 4),  # 27-30
        "summary" / _STATISTICS[len(SUMMARY_CHANNELS)],  # 31-140
        Padding(4 * 526),  # 141-666
    )
)
