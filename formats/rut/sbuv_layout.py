"""The records of a RUT-S tape: tables 5.2 to 5.12. Numbers in the margin are the guide's 32-bit words."""

from __future__ import annotations

from typing import Any

from construct import Int8ub, Int16sb, Int16ub, Int32sb, Int32ub, Padded, Padding, Struct

from formats.rut.head_layout import SBUV
from formats.rut.shared_layout import (
    DATA_FLAGS,
    EPHEMERIS,
    FILE_END,
    FILL,
    FIRST_RECORD_BODY,
    Angle,
    Housekeeping,
    Latitude,
    Longitude,
    SurfaceCategory,
    merged_data,
    opening,
    quality_loss,
)
from tapeio.layout import Field, IbmFloat32, Layout, Part

_GAIN_RANGES = {1: "range_1", 2: "range_2", 3: "range_3", 7: "no_recommendation"}
_SAMPLES_COMMENT = (
    "The coding is unknown. They are read as unsigned, though the guide calls them IBM integers. "
    "For the signed reading, subtract 65536 from values above 32767. They mean nothing where unsampled is 1."
)


def _spare(first: int, last: int) -> Any:
    return Padding(4 * (last - first + 1))


def _view(suffix: str, when: str, dsas_when: str) -> Any:
    return Struct(
        f"latitude{suffix}" / Latitude(f"view latitude {when}"),  # 10, 14
        f"longitude{suffix}" / Longitude(f"view longitude {when}"),
        f"solar_zenith_angle{suffix}" / Angle(f"solar zenith angle {when}", 0),  # 11, 15
        f"solar_azimuth_angle{suffix}" / Angle(f"solar azimuth, clockwise from north, {when}"),
        f"view_angle{suffix}" / Angle(f"zenith angle of the spacecraft {when}", 0, 90),  # 12, 16
        f"relative_azimuth_angle{suffix}" / Angle(f"azimuth between spacecraft and sun {when}"),
        f"dsas_azimuth{suffix}" / Angle(f"solar aspect sensor azimuth {dsas_when}"),  # 13, 17
        f"dsas_elevation{suffix}" / Angle(f"solar aspect sensor elevation {dsas_when}"),
    )


def _head(seconds: int) -> Any:
    return Struct(
        *opening("at the start of the record"),  # 1-3a
        "data_mode" / Field(Int16sb, "data mode, as stored (codes unknown)"),  # 3b
        DATA_FLAGS,  # 4-5
        "_ephemeris" / EPHEMERIS,  # 6-9
        "_start" / _view("", "at the start", "at the start"),  # 10-13
        "_end" / _view("_end", f"at the end, {seconds} s after the start", "8 s after the start"),  # 14-17
    )


_RECOMMENDED = {
    "recommended_counts": Part(31, 8, "recommended monochromator value", signed=True, fill=FILL, units="1"),
    "gain_range": Part(
        7, 0, "gain range of the recommended value; 1 is the most sensitive", codes=_GAIN_RANGES
    ),
}
_MEASUREMENT = Struct(
    "range_counts"
    / Field(Int32sb[3], "monochromator value by gain range", units="1", dims=["gain"]),  # 18-20
    "_recommended" / Field(Int32ub, parts=_RECOMMENDED),  # 21
    "photometer_counts" / Field(Int32sb, "photometer value", units="1"),  # 22
    "reference_counts" / Field(Int32sb, "reference photodiode value", units="1"),  # 23
)


def _thir(description: str, scale: float, count: int | None = None, **more: Any) -> Field:
    return Field(
        Int8ub[count] if count else Int8ub, f"THIR {description}", units="W m-2 sr-1", scale=scale, **more
    )


_CLOUD_LEVEL = Struct(
    "thir_population" / Field(Int16ub, "number of THIR 11.5 um samples", units="1", fill=0xFFFF),
    "thir_mean_radiance_11_5um" / _thir("mean radiance at 11.5 um", 0.125),
    "thir_mean_radiance_6_7um" / _thir("mean radiance at 6.7 um", 0.015625),
)
_CLOUDS = Struct(
    "_levels" / Field(_CLOUD_LEVEL[4], dims=["cloud_level"]),  # 95-98
    Padding(1),  # 99
    "thir_cirrus_radiance_6_7um" / _thir("radiance at 6.7 um that tells cirrus", 0.015625),
    "terrain_height" / Field(Int16sb, "average terrain height", units="m", scale=1, fill=FILL),
    "thir_rms_radiance_11_5um" / _thir("RMS deviation at 11.5 um", 0.015625, 4, dims=["cloud_level"]),  # 100
    "thir_rms_radiance_6_7um" / _thir("RMS deviation at 6.7 um", 0.00392, 4, dims=["cloud_level"]),  # 101
    "thir_surface_category" / SurfaceCategory(Int8ub, "surface category on the cloud tape", 0xFF),  # 102
    "thir_boundary_radiance_11_5um"
    / _thir(
        "radiance at 11.5 um that parts surface from low, low from medium and medium from high cloud",
        0.125,
        3,
        dims=["cloud_boundary"],
        comment="The guide's unit of 0.225 for the middle boundary is taken as a misprint of 0.125.",
    ),
)

# Table 5.5, by the words of the first major frame.
_HOUSEKEEPING = Struct(
    "spacecraft_status"
    / Field(Int32ub[2][3], "spacecraft status 1 to 3", dims=["status", "status_word"]),  # 123-128
    "chopper_motor_temperature" / Housekeeping("chopper motor temperature"),  # 129
    "cam_motor_temperature" / Housekeeping("cam motor temperature"),
    "diffuser_motor_temperature" / Housekeeping("diffuser motor temperature"),  # 130
    "diffuser_plate_stow_temperature" / Housekeeping("diffuser plate stow temperature"),
    "analog_thermistor_bias" / Housekeeping("-6.375 V thermistor bias"),  # 131
    "analog_signal_ground" / Housekeeping("analog signal ground"),
    "elm_temperature" / Housekeeping("electronic module (ELM) temperature"),  # 132
    "calibration_lamp_temperature" / Housekeeping("calibration lamp temperature"),
    "ac_supply" / Housekeeping("SBUV AC supply"),  # 133
    "elm_ac_supply" / Housekeeping("ELM AC supply"),
    "housing_temperature" / Housekeeping("SBUV housing temperature"),  # 134
    Padding(2),
    "elm_signal_ground" / Housekeeping("ELM signal ground"),  # 135
    "elm_thermistor_bias" / Housekeeping("ELM +10 V thermistor bias"),
    "elm_supply_12v" / Housekeeping("ELM +12 V supply"),  # 136
    "chopper_motor_current" / Housekeeping("ELM SBUV chopper motor current"),
    "elm_housing_temperature" / Housekeeping("ELM SBUV housing temperature"),  # 137
    "wall_gradient" / Housekeeping("ELM SBUV wall gradient"),
    "signal_ground" / Housekeeping("SBUV signal ground"),  # 138
    "thermistor_bias" / Housekeeping("SBUV +10 V thermistor bias"),
    "supply_12v" / Housekeeping("SBUV +12 V supply"),  # 139
    "supply_60v" / Housekeeping("SBUV +60 V supply"),
    "reference_photodiode_temperature" / Housekeeping("reference photodiode temperature"),  # 140
    "photometer_temperature" / Housekeeping("photometer photodiode temperature"),
    "electrometer_temperature" / Housekeeping("electrometer temperature"),  # 141
    "photomultiplier_temperature" / Housekeeping("photomultiplier tube temperature"),
    "high_voltage" / Housekeeping("photomultiplier high voltage monitor"),  # 142
    Padding(2),
    "digital_b" / Field(Int32ub[3], "digital B samples 1 to 3", dims=["digital_b_sample"]),  # 143-145
    "digital_a"
    / Field(
        Int32ub[2][2], "digital A status in minor frames 0 and 40", dims=["minor_frame", "status_word"]
    ),  # 146-149
)

_TWO_FRAMES = "_housekeeping" / Field(_HOUSEKEEPING[2], dims=["major_frame"])
_FRAME_NUMBER = "major_frame_number" / Field(Int32sb, "major frame number")
_QUALITY = "_quality" / Field(Int32ub, parts=quality_loss(31, 28))

STEP_SCAN = Layout(
    Struct(
        "_head" / _head(32),  # 1-17
        "_measurements" / Field(_MEASUREMENT[12], dims=["channel"]),  # 18-89
        "_merged" / merged_data(Int32sb),  # 90-94
        Padding(2),
        "_clouds" / _CLOUDS,  # 95-102
        _spare(103, 122),
        _TWO_FRAMES,  # 123-176
        _spare(177, 179),
        _QUALITY,  # 180
    )
)
WAVELENGTH_CALIBRATION = Layout(
    Struct(
        "_head" / _head(32),  # 1-17
        "_measurements" / Field(_MEASUREMENT[5], dims=["channel"]),  # 18-47
        _spare(48, 122),
        _TWO_FRAMES,  # 123-176
        _spare(177, 179),
        _QUALITY,  # 180
    )
)
CAGE_CAM_SCAN_OFF = Layout(
    Struct(
        "_head" / _head(16),  # 1-17
        "_measurements" / Field(_MEASUREMENT[16], dims=["sample"]),  # 18-113
        _spare(114, 149),
        "_housekeeping" / _HOUSEKEEPING,  # 150-176
        _FRAME_NUMBER,  # 177
        "calibration_range_code" / Field(Int32sb, "calibration range select code"),  # 178
        _spare(179, 179),
        _QUALITY,  # 180
    )
)
CONTINUOUS_SCAN = Layout(
    Struct(
        "_head" / _head(16),  # 1-17
        "samples"
        / Field(
            Int16ub[200],
            "monochromator samples, as stored",
            dims=["sample"],
            comment=_SAMPLES_COMMENT,
        ),  # 18-117
        "photometer_counts" / Field(Int32sb[16], "photometer value", units="1", dims=["second"]),  # 118-133
        "reference_counts"
        / Field(Int32sb[16], "reference photodiode value", units="1", dims=["second"]),  # 134-149
        "_housekeeping" / _HOUSEKEEPING,  # 150-176
        _FRAME_NUMBER,  # 177
        _spare(178, 179),
        _QUALITY,  # 180
    )
)
ANY_MODE = Layout(Struct("_head" / _head(16), _spare(18, 179), _QUALITY))
DATA = {10: STEP_SCAN, 11: WAVELENGTH_CALIBRATION, 12: CAGE_CAM_SCAN_OFF, 13: CONTINUOUS_SCAN}

FIRST = Layout(
    Padded(
        SBUV.record_size,
        Struct(*opening("of the first good sample"), "file_number" / Int16sb, "_body" / FIRST_RECORD_BODY),
    )
)

# The channels of words 33 to 162, which are not in the order of table 5.5.
SUMMARY_CHANNELS = (
    "chopper_motor_temperature", "cam_motor_temperature", "diffuser_motor_temperature",
    "diffuser_plate_stow_temperature", "elm_temperature", "calibration_lamp_temperature",
    "housing_temperature", "analog_thermistor_bias", "analog_signal_ground", "ac_supply", "elm_ac_supply",
    "elm_signal_ground", "elm_thermistor_bias", "elm_supply_12v", "chopper_motor_current",
    "elm_housing_temperature", "wall_gradient", "signal_ground", "thermistor_bias", "supply_12v",
    "supply_60v", "reference_photodiode_temperature", "photometer_temperature", "electrometer_temperature",
    "photomultiplier_temperature", "high_voltage",
)  # fmt: skip
_STATISTICS = Struct(
    "count" / IbmFloat32,
    "minimum" / IbmFloat32,
    "maximum" / IbmFloat32,
    "mean" / IbmFloat32,
    "standard_deviation" / IbmFloat32,
)
LAST = Layout(
    Struct(
        *opening("at the end of the file"),  # 1-3a
        "file_number" / Int16sb,  # 3b
        _spare(4, 6),
        "_end" / FILE_END,  # 7-8
        "ufo_records_read" / Int32sb,  # 9
        "physical_records_written" / Int32sb,  # 10
        "records_with_io_error" / Int32sb,  # 11
        "frames_with_bad_power" / Int32sb,  # 12
        "frames_with_mismatched_number" / Int32sb,  # 13
        "frames_with_mode_error" / Int32sb,  # 14
        "frames_chopper_out_of_sync" / Int32sb,  # 15
        "frames_cam_out_of_sync" / Int32sb,  # 16
        "frames_diffuser_moving" / Int32sb,  # 17
        "frames_step_scan" / Int32sb,  # 18
        "frames_continuous_scan" / Int32sb,  # 19
        "frames_cage_cam" / Int32sb,  # 20
        "frames_scan_off" / Int32sb,  # 21
        "frames_cage_cam_scan_off" / Int32sb,  # 22
        "frames_wavelength_calibration" / Int32sb,  # 23
        "frames_electronic_calibration" / Int32sb,  # 24
        "frames_diffuser_at_sbuv" / Int32sb,  # 25
        "frames_mercury_lamp_on" / Int32sb,  # 26
        "negative_values_by_gain" / Int32sb[3],  # 27-29
        "overrange_values_by_gain" / Int32sb[3],  # 30-32
        "summary" / _STATISTICS[len(SUMMARY_CHANNELS)],  # 33-162
        _spare(163, 180),
    )
)
