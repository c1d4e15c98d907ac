"""The POD guide's time code and data set header, and the start of a KLM header."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from construct import Int8ub, Int16ub, Int32ub, Padding, Struct
from numpy.typing import ArrayLike

from formats.noaa.tbm import field_text
from formats.noaa.times import as_datetime, calendar_fields, epoch_ms, full_year
from tapeio.decoding import Array
from tapeio.layout import Field, Layout, Part, Text

STATIONS = {1: "Fairbanks", 2: "Wallops", 3: "SOCC"}


def TimeCode(prefix: str = "") -> Struct:
    """Six bytes, which give the fields `year`, `day_of_year` and `millisecond`. Name the struct with an underscore."""
    date = {
        f"{prefix}year": Part(15, 9, "year of the century"),
        f"{prefix}day_of_year": Part(8, 0, "day of the year"),
    }
    time = {f"{prefix}millisecond": Part(26, 0, "millisecond of the day (UTC)")}
    return Struct(
        f"_{prefix}date" / Field(Int16ub, parts=date), f"_{prefix}time" / Field(Int32ub, parts=time)
    )


def time_code_values(times: ArrayLike, prefix: str = "") -> dict[str, Array]:
    """The fields of `TimeCode(prefix)` for datetime64 values, for writers."""
    year, day, millisecond = calendar_fields(times)
    return {f"{prefix}year": year % 100, f"{prefix}day_of_year": day, f"{prefix}millisecond": millisecond}


# fmt: off
# Bytes 1-35, the same for every instrument and era.
HEADER_START = Struct(
    "spacecraft_code" / Int8ub,                                                             # 1
    "_type" / Field(Int8ub, parts={"data_type_code": Part(7, 4), "tip_source": Part(3, 0)}),  # 2
    "_start" / TimeCode("start_"),                                                          # 3-8
    "header_scan_count" / Int16ub,                                                          # 9-10
    "_end" / TimeCode("end_"),                                                              # 11-16
    "processing_block_id" / Text(7, "latin-1"),                                             # 17-23
    "ramp_calibration_flags" / Int8ub,                                                      # 24
    "data_gap_count" / Int16ub,                                                             # 25-26
    "frames_without_sync_errors" / Int16ub,                                                 # 27-32
    "tip_parity_error_count" / Int16ub,
    "auxiliary_sync_error_count" / Int16ub,
    "calibration_parameter_id" / Int16ub,                                                   # 33-34, two characters
    "dacs_status" / Field(Int8ub, parts={                                                   # 35
        "pseudo_noise": Part(7, 7), "station_code": Part(6, 5), "tape_forward": Part(4, 4),
        "flight_data": Part(3, 3),
    }),
)

# Bytes 36-40, from 15 November 1994 on. Before that they are spare.
HEADER_ADDITIONS = Struct(
    "attitude_corrected" / Int8ub,                                                          # 36
    "nadir_tolerance_km" / Field(Int8ub, scale=0.1),                                        # 37
    "_spare" / Int8ub,                                                                      # 38
    "four_digit_year" / Int16ub,                                                            # 39-40
)

POD_HEADER = Layout(Struct(
    "_common" / HEADER_START,
    "_additions" / HEADER_ADDITIONS,
    "dataset_name" / Text(44, "cp500"),                                                     # 41-84
))

KLM_MOMENT = Struct("year" / Int16ub, "day_of_year" / Int16ub, "millisecond" / Int32ub)

# Bytes 1-108 of a KLM header, the same for every instrument.
KLM_GENERAL = Struct(
    "creation_site" / Text(3, "latin-1"),                                                   # 1-3
    Padding(1),
    "format_version" / Int16ub,                                                             # 5-6
    "format_version_year" / Int16ub,                                                        # 7-8
    "format_version_day" / Int16ub,                                                         # 9-10
    "record_length" / Int16ub,                                                              # 11-12
    "block_length" / Int16ub,                                                               # 13-14
    "header_record_count" / Int16ub,                                                        # 15-16
    Padding(6),
    "dataset_name" / Text(42, "latin-1"),                                                   # 23-64
    "processing_block_id" / Text(8, "latin-1"),                                             # 65-72
    "spacecraft_code" / Int16ub,                                                            # 73-74
    "instrument_code" / Int16ub,                                                            # 75-76
    "data_type_code" / Int16ub,                                                             # 77-78
    "tip_source" / Int16ub,                                                                 # 79-80
    "start_days_since_1950" / Int32ub,                                                      # 81-84
    "start" / KLM_MOMENT,                                                                      # 85-92
    "end_days_since_1950" / Int32ub,                                                        # 93-96
    "end" / KLM_MOMENT,                                                                        # 97-104
    "cpids_update_year" / Int16ub,                                                          # 105-106
    "cpids_update_day" / Int16ub,                                                           # 107-108
)
# fmt: on


def header_attributes(layout: Layout, data: bytes, skip: Iterable[str] = ()) -> dict[str, Any]:
    """A header's fields as attributes, in their units. Each year, day and millisecond become one time.

    The name is left to `Scans.product`, since its field may hold leftovers.
    """
    columns = layout.unpack(np.frombuffer(data, np.uint8)[np.newaxis])
    attrs = {name: each.values[0] for name, each in columns.variables("", ["dataset_name", *skip]).items()}
    for prefix in [name.removesuffix("millisecond") for name in attrs if name.endswith("_millisecond")]:
        year, day, millisecond = (
            attrs.pop(prefix + field) for field in ("year", "day_of_year", "millisecond")
        )
        moment = as_datetime(epoch_ms(full_year(year), day, millisecond))
        stored = f"impossible: year {year}, day {day}, millisecond {millisecond}"
        attrs[f"{prefix}time"] = stored if np.isnat(moment) else moment
    if "calibration_parameter_id" in attrs:
        attrs["calibration_parameter_id"] = field_text(int(attrs["calibration_parameter_id"]).to_bytes(2))
    if station := STATIONS.get(int(attrs.get("station_code", 0))):
        attrs["station"] = station
    return {name: str(value) if isinstance(value, str) else value for name, value in attrs.items()}


def header_values(spacecraft: int, data_type: int, times: Array, name: str) -> Mapping[str, Any]:
    """The fields of `POD_HEADER` that a writer must set, for scans at these times."""
    return {
        "spacecraft_code": spacecraft,
        "data_type_code": data_type,
        **time_code_values(times[0], "start_"),
        **time_code_values(times[-1], "end_"),
        "header_scan_count": len(times) % 65536,
        "processing_block_id": name[32:39],
        "station_code": 1,
        "tape_forward": 1,
        "flight_data": 1,
        "dataset_name": name,
    }
