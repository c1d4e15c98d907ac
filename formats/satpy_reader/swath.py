"""One data set's variables as satpy wants them: a value for each pixel, under the names of satpy's own readers."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray
from satpy.readers.core.file_handlers import BaseFileHandler

from tapeio.decoding import Array

# Micrometres: the nominal bands of the NOAA KLM User's Guide, section 3.1. The earlier models' are much the same.
_AVHRR_BANDS = {
    "1": (0.58, 0.68), "2": (0.725, 1.0), "3a": (1.58, 1.64), "3": (3.55, 3.93), "3b": (3.55, 3.93),
    "4": (10.3, 11.3), "5": (11.5, 12.5),
}  # fmt: skip
# The sounders' files give no bandwidths. A wavelength within this fraction of a channel's centre finds the channel.
_SOUNDER_TOLERANCE = 0.01
_HIRS_VISIBLE = "20"
# satpy has no antenna temperature: its readers of microwave sounders call it a brightness temperature.
_CALIBRATIONS = {
    "reflectance": "reflectance", "brightness_temperature": "brightness_temperature",
    "antenna_temperature": "brightness_temperature", "radiance": "radiance", "counts": "counts",
}  # fmt: skip
_STANDARD_NAMES = {
    "reflectance": "toa_bidirectional_reflectance",
    "brightness_temperature": "toa_brightness_temperature",
    "counts": "counts",
}
_RENAMED = {
    "satellite_zenith_angle": "sensor_zenith_angle",
    "satellite_azimuth_angle": "sensor_azimuth_angle",
    "relative_azimuth_angle": "sun_sensor_azimuth_difference_angle",
}
_KEPT_ATTRIBUTES = (
    "units", "long_name", "standard_name", "flag_values", "flag_masks", "flag_meanings",
    "sun_earth_distance_correction_factor",
)  # fmt: skip
_OF_ONE_SWATH = ("calibration_source", "sun_earth_distance_correction_factor")
# Metres at nadir, roughly. satpy picks its radius of search by this, and tells the instruments of a scene apart.
_SOUNDER_METRES = {
    "hirs": 26_000, "msu": 168_000, "ssu": 147_000, "amsua": 48_000, "amsub": 16_000, "mhs": 16_000, "atovs": 40_000,
}  # fmt: skip
# The direction of flight is judged over this distance, since places are rounded.
_HEADING_METRES = 40_000
PLACE = ("longitude", "latitude")

# What satpy is told of an array, and the array.
Offer = tuple[dict[str, Any], xarray.DataArray]


class Swath(BaseFileHandler):
    """A data set, such as an orbit.

    The reader fills in two attributes. `overlap` is true for the scans that an earlier swath of the scene has too.
    `announced` describes the arrays that can be loaded; the first swath of an instrument does so for them all.
    """

    def __init__(self, filename: Any, data: xarray.Dataset, keep_doubtful: bool) -> None:
        self.data, self.keep_doubtful = data, keep_doubtful
        self.platform = data.attrs["platform"].replace("MetOp", "Metop")
        self.sensor = _sensor(data)
        pixels = data.sizes["pixel"]
        self.metres = _SOUNDER_METRES.get(
            self.sensor, 1050 if pixels > 1000 else 4000 if pixels > 100 else 50_000
        )
        self.times = data["time"].values.astype("M8[us]").reshape(data.sizes["scan"], -1)[:, 0]
        known = ~np.isnat(self.times)
        self.sound_times = self.times[known & np.asarray(data.get("doubt_flags", 0) == 0)]
        span = self.sound_times if len(self.sound_times) else self.times[known]
        start, end = (span.min().item(), span.max().item()) if len(span) else (datetime.datetime.min,) * 2
        self.overlap = np.zeros(len(self.times), bool)
        self.announced: list[dict[str, Any]] = []
        about = {"start_time": start, "end_time": end, "platform_name": self.platform, "sensor": self.sensor}
        super().__init__(filename, about, {"file_type": str(self.metres)})

    @property
    def sensor_names(self) -> set[str]:
        return {self.sensor}

    @cached_property
    def offers(self) -> dict[tuple[str, str | None], Offer]:
        """All that can be loaded, by name and calibration."""
        offers = (*self._channels(), *self._others(), *self._derived())
        return {(info["name"], info.get("calibration")): (info, array) for info, array in offers}

    def available_datasets(self, configured_datasets: Any = None) -> Iterator[tuple[Any, dict[str, Any]]]:
        yield from configured_datasets or ()
        yield from ((True, info) for info in self.announced)

    def get_dataset(self, dataset_id: Any, ds_info: dict[str, Any]) -> xarray.DataArray:
        """The array on satpy's dimensions. It is all missing if only other swaths of the scene have it."""
        latitude = self.data["latitude"]
        lacking: Offer = ({}, xarray.full_like(latitude, np.nan))
        info, array = self.offers.get((ds_info["name"], ds_info.get("calibration")), lacking)
        values = array.variable.mean("sample") if "sample" in array.dims else array.variable
        is_raw = info.get("calibration") == "counts" or "flag_meanings" in info or values.dtype.kind != "f"
        if "from_bad_block" in self.data and not (self.keep_doubtful or is_raw or ds_info["name"] in PLACE):
            values = values.where(self.data["from_bad_block"].variable == 0)
        values = values.set_dims(dict(latitude.sizes)).chunk(dict(latitude.chunksizes))
        # satpy keeps an attribute only if all the swaths agree on it.
        attrs = ds_info | {key: info[key] for key in _OF_ONE_SWATH if key in info}
        return xarray.DataArray(values.data, {"acq_time": ("y", self.times)}, ("y", "x"), attrs=attrs)

    def _channels(self) -> Iterator[Offer]:
        """Each channel that the instrument has, in each calibration."""
        data = self.data
        for variable in map(str, data.variables):
            named = f"reflectance_{_HIRS_VISIBLE}" if variable == "albedo" else variable
            match = re.fullmatch(f"({'|'.join(_CALIBRATIONS)})(?:_([0-9]+[ab]?))?", named)
            if not match or data[variable].dims[:2] != ("scan", "pixel"):
                continue
            calibration = _CALIBRATIONS[match[1]]
            for label, array in [(match[2], data[variable])] if match[2] else _by_channel(data[variable]):
                if self._has(label, calibration):
                    info = _described(array, label) | {"calibration": calibration} | self._wavelength(label)
                    if calibration in _STANDARD_NAMES:
                        info["standard_name"] = _STANDARD_NAMES[calibration]
                    yield info, array

    def _has(self, label: str, calibration: str) -> bool:
        if self.sensor == "avhrr-1":
            return label != "5"  # its place in the record holds channel 4 again
        is_visible = label == _HIRS_VISIBLE and self.sensor in ("hirs", "atovs")
        return not is_visible or calibration in ("reflectance", "counts")

    def _wavelength(self, label: str) -> dict[str, tuple[float, ...]]:
        """The least, the central and the greatest, in micrometres, if they are known."""
        data, centre = self.data, 0.0
        if self.sensor.startswith("avhrr") and label in _AVHRR_BANDS:
            low, high = _AVHRR_BANDS[label]
            return {"wavelength": (low, round((low + high) / 2, 3), high)}
        if label == _HIRS_VISIBLE and "albedo" in data:
            centre = float(data["albedo"].attrs.get("central_wavelength_um", 0))
        elif self._wavenumbers.get(label, 0) > 0:
            centre = 1e4 / self._wavenumbers[label]
        band = tuple(round(centre * (1 + side * _SOUNDER_TOLERANCE), 3) for side in (-1, 0, 1))
        return {"wavelength": band} if centre else {}

    @cached_property
    def _wavenumbers(self) -> dict[str, float]:
        known = self.data.get("central_wavenumber")
        return {} if known is None else {label: float(each) for label, each in _by_channel(known.compute())}

    def _others(self) -> Iterator[Offer]:
        """The other values of a pixel, and the flags of a scan or of its channels."""
        for name in map(str, self.data.variables):
            array = self.data[name]
            is_flag = "flag_meanings" in array.attrs or name.endswith(("_flags", "_quality"))
            if array.dims == ("scan", "pixel") and not name.startswith(tuple(_CALIBRATIONS)):
                yield _described(array, _RENAMED.get(name, name)), array
            elif is_flag and array.dims == ("scan",):
                yield _described(array, name), array
            elif (
                is_flag and array.ndim == 2 and array.dims[0] == "scan" and array.dims[1] in self.data.coords
            ):
                for label, part in _by_channel(array, str(array.dims[1])):
                    yield _described(part, f"{name}_{label}"), part

    def _derived(self) -> Iterator[Offer]:
        """The flags that a map of many orbits needs."""
        track = self.data["latitude"].data[:, self.data.sizes["pixel"] // 2].rechunk(-1)
        northward = track.map_blocks(_northward, -(-_HEADING_METRES // self.metres), dtype=np.uint8)
        for name, long_name, values in (
            ("ascending", "the satellite is flying north", northward),
            ("overlap", "an earlier data set of the scene has this scan too", self.overlap.view(np.uint8)),
        ):
            meanings = {"flag_values": np.array([0, 1], np.uint8), "flag_meanings": "no yes"}
            yield {"name": name, "long_name": long_name, **meanings}, xarray.DataArray(values, dims="scan")


def _sensor(data: xarray.Dataset) -> str:
    instrument: str = data.attrs["instrument"]
    if not instrument.startswith("AVHRR"):
        return instrument.partition("/")[0].replace("-", "").lower()
    if data.attrs["platform"] in ("TIROS-N", "NOAA-6", "NOAA-8", "NOAA-10"):
        return "avhrr-1"
    return "avhrr-3" if "channel_3_state" in data else "avhrr-2"


def _by_channel(
    array: xarray.DataArray, dimension: str = "channel"
) -> Iterator[tuple[str, xarray.DataArray]]:
    """Each channel's name and values. A file that has lost its header may not say which channels it holds."""
    for index, number in enumerate(array[dimension].values.tolist()):
        label = str(number) if dimension in array.coords else f"unknown_{index + 1}"
        yield label, array.isel({dimension: index})


def _described(array: xarray.DataArray, name: str) -> dict[str, Any]:
    info = {key: array.attrs[key] for key in _KEPT_ATTRIBUTES if key in array.attrs} | {"name": name}
    if info.get("units") == "degree":
        info["units"] = "degrees"
    if "calibration" in array.attrs:  # satpy has another use for this name
        info["calibration_source"] = array.attrs["calibration"]
    if "sun_earth_distance_correction_factor" in info:
        info["sun_earth_distance_correction_applied"] = False
    return info


def _northward(latitude: Array, reach: int) -> Array:
    """1 for each scan where the latitude rises from `reach` scans before it to as many after."""
    scans, known = np.arange(len(latitude)), np.flatnonzero(np.isfinite(latitude))
    if not len(known):
        return np.zeros(len(scans), np.uint8)
    scans = scans.clip(known[0], known[-1])
    before, after = np.interp([scans - reach, scans + reach], known, latitude[known])
    return np.asarray(after > before, np.uint8)
