"""Swaths for satpy, read lazily through the xarray engine, with channels named as satpy's own readers name them."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray
from satpy.readers.core.file_handlers import BaseFileHandler
from satpy.readers.core.yaml_reader import FileYAMLReader

from tapeio.decoding import TapeError

# Micrometres: the nominal bands of the NOAA KLM User's Guide, section 3.1. The earlier models' are much the same.
_AVHRR_BANDS = {
    "1": (0.58, 0.68), "2": (0.725, 1.0), "3a": (1.58, 1.64), "3": (3.55, 3.93), "3b": (3.55, 3.93),
    "4": (10.3, 11.3), "5": (11.5, 12.5),
}  # fmt: skip
_FOUR_CHANNEL_AVHRR = ("TIROS-N", "NOAA-6", "NOAA-8", "NOAA-10")
_FIVE_CHANNEL_AVHRR = ("NOAA-7", "NOAA-9", "NOAA-11", "NOAA-12", "NOAA-13", "NOAA-14")
# satpy has no antenna temperature: its readers of microwave sounders call it a brightness temperature.
_CALIBRATIONS = {
    "reflectance": "reflectance", "brightness_temperature": "brightness_temperature",
    "antenna_temperature": "brightness_temperature", "radiance": "radiance", "counts": "counts",
}  # fmt: skip
_STANDARD_NAMES = {
    "reflectance": "toa_bidirectional_reflectance",
    "brightness_temperature": "toa_brightness_temperature",
    "radiance": "toa_outgoing_radiance_per_unit_wavenumber",
}
_RENAMED = {
    "satellite_zenith_angle": "sensor_zenith_angle",
    "satellite_azimuth_angle": "sensor_azimuth_angle",
    "relative_azimuth_angle": "sun_sensor_azimuth_difference_angle",
}
# Metres at nadir, roughly. satpy picks its radius of search by this.
_SOUNDER_METRES = {
    "hirs": 26_000,
    "msu": 168_000,
    "ssu": 147_000,
    "amsua": 48_000,
    "amsub": 16_000,
    "mhs": 16_000,
}


class TapeReader(FileYAMLReader):
    """Any name may be a tape's, so files are chosen by content. That leaves other readers' files to them."""

    def select_files_from_pathnames(self, filenames: Iterable[Any]) -> list[Any]:
        return [name for name in filenames if _has_swath(name)]

    def filter_selected_filenames(self, filenames: Iterable[Any]) -> list[Any]:
        return self.select_files_from_pathnames(filenames)


def _has_swath(path: Any) -> bool:
    try:
        return bool(_swaths(path))
    except TapeError as error:
        warnings.warn(str(error), stacklevel=2)
        return False


def _swaths(path: Any, **keywords: Any) -> list[xarray.Dataset]:
    groups = xarray.open_groups(path, engine="tapeio", chunks={}, **keywords).values()
    return [each for each in groups if "latitude" in each and each["latitude"].dims == ("scan", "pixel")]


class TapeFileHandler(BaseFileHandler):
    """A tape's swaths of one kind, one after another. The keywords are those of the xarray engine."""

    def __init__(self, filename: Any, filename_info: Any, filetype_info: Any, **keywords: Any) -> None:
        super().__init__(filename, filename_info, filetype_info)
        swaths = _swaths(filename, **keywords)
        if not swaths:
            raise TapeError(f"the chosen data set of {filename} is no swath; choose another")
        self._swaths = [each for each in swaths if _kind(each) == _kind(swaths[0])]
        self._platform, instrument, pixels = _kind(swaths[0])
        if len(self._swaths) < len(swaths):
            message = f"{filename} holds several kinds of swath, and those of {self._platform} {instrument} were read"
            warnings.warn(f'{message}; choose another with reader_kwargs={{"dataset": N}}', stacklevel=2)
        self._sensor = _sensor(self._platform, instrument)
        self._metres = _SOUNDER_METRES.get(
            self._sensor, 1050 if pixels > 1000 else 4000 if pixels > 100 else 50_000
        )
        sound = [each["time"].where(each.get("doubt_flags", 0) == 0).values for each in self._swaths]
        times = np.concatenate(
            sound
            if not all(np.isnat(each).all() for each in sound)
            else [each["time"].values for each in self._swaths],
            axis=None,
        )
        self._times = np.sort(times[~np.isnat(times)]).astype("M8[us]")

    @property
    def start_time(self) -> datetime.datetime:
        return self._times[0].item() if len(self._times) else datetime.datetime.min

    @property
    def end_time(self) -> datetime.datetime:
        return self._times[-1].item() if len(self._times) else datetime.datetime.min

    @property
    def sensor_names(self) -> set[str]:
        return {self._sensor}

    def available_datasets(
        self, configured_datasets: Any = None
    ) -> Iterator[tuple[bool | None, dict[str, Any]]]:
        yield from configured_datasets or ()
        for swath in self._swaths:
            for info in _contents(swath, self._sensor):
                place = (
                    {}
                    if info["name"] in ("latitude", "longitude")
                    else {"coordinates": ("longitude", "latitude")}
                )
                yield True, {**info, **place, "resolution": self._metres, "file_type": "tape"}

    def get_dataset(self, dataset_id: Any, ds_info: dict[str, Any]) -> xarray.DataArray:
        parts = [_picked(swath, ds_info["variable"], ds_info.get("channel")) for swath in self._swaths]
        array = xarray.concat(parts, "y")
        array.attrs = {key: value for key, value in ds_info.items() if key not in ("variable", "channel")}
        array.attrs |= {"platform_name": self._platform.replace("MetOp", "Metop"), "sensor": self._sensor}
        return array


def _kind(swath: xarray.Dataset) -> tuple[str, str, int]:
    return swath.attrs["platform"], swath.attrs["instrument"], swath.sizes["pixel"]


def _sensor(platform: str, instrument: str) -> str:
    if instrument.startswith("AVHRR"):
        return (
            f"avhrr-{1 if platform in _FOUR_CHANNEL_AVHRR else 2 if platform in _FIVE_CHANNEL_AVHRR else 3}"
        )
    return instrument.partition("/")[0].replace("-", "").lower()


def _contents(swath: xarray.Dataset, sensor: str) -> Iterator[dict[str, Any]]:
    """What satpy needs to know of each channel in each calibration, and of every other value of a pixel."""
    for variable, array in swath.variables.items():
        if array.dims[:2] != ("scan", "pixel"):
            continue
        name = str(variable)
        info = {
            key: array.attrs[key] for key in ("units", "long_name", "standard_name") if key in array.attrs
        }
        info["variable"] = name
        match = re.fullmatch(f"({'|'.join(_CALIBRATIONS)})(?:_([0-9][ab]?))?", name)
        if match:
            calibration = _CALIBRATIONS[match[1]]
            info |= {"calibration": calibration, "standard_name": _STANDARD_NAMES.get(calibration, "counts")}
            channels = [None] if match[2] else swath["channel"].values.tolist()
            for channel in channels:
                label = match[2] or str(channel)
                band = _AVHRR_BANDS[label] if sensor.startswith("avhrr") else None
                wavelength = {"wavelength": (band[0], round(sum(band) / 2, 3), band[1])} if band else {}
                yield {**info, **wavelength, "name": label, "channel": channel}
        elif array.ndim == 2:
            units = {"units": "degrees"} if info.get("units") == "degree" else {}
            yield {**info, **units, "name": _RENAMED.get(name, name)}


def _picked(swath: xarray.Dataset, variable: str, channel: int | None) -> xarray.DataArray:
    """One value for each pixel, on satpy's dimensions. It is missing if this swath lacks the variable or channel."""
    if variable in swath and (channel is None or channel in swath["channel"].values):
        array = swath[variable] if channel is None else swath[variable].sel(channel=channel)
        array = array.mean("sample") if "sample" in array.dims else array
    else:
        array = xarray.full_like(swath["latitude"], np.nan)
    times = {"acq_time": ("y", swath["time"].data)} if swath["time"].ndim == 1 else {}
    return xarray.DataArray(array.data, times, ("y", "x"))
