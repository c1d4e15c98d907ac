"""The satpy reader: it finds the swaths in files through the xarray engine, and joins those of one instrument."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray
from satpy.readers.core.yaml_reader import FileYAMLReader

from formats.satpy_reader.swath import PLACE, Swath
from tapeio.decoding import TapeError

# Findings that are no errors, but explain why a channel cannot be loaded.
_LACKS = ("platform-unknown", "channels-unknown")


class TapeReader(FileYAMLReader):
    """Any name may be a tape's, so files are chosen and dated by content. The keywords are the xarray engine's.

    Each data set is a file handler, and each resolution a file type, so satpy joins only swaths that fit together.
    """

    def __init__(
        self, config: Any, filter_parameters: Any = None, filter_filenames: bool = True, **keywords: Any
    ) -> None:
        super().__init__(config, filter_parameters, filter_filenames)
        self._keywords = keywords
        self._opened: dict[Any, list[Swath]] = {}

    def select_files_from_pathnames(self, filenames: Iterable[Any]) -> list[Any]:
        return [name for name in filenames if self._swaths(name)]

    def filter_selected_filenames(self, filenames: Iterable[Any]) -> list[Any]:
        return [name for name in filenames if self._wanted(name)]

    def filename_items_for_filetype(self, filenames: Iterable[Any], _: Any) -> Iterator[tuple[Any, Any]]:  # type: ignore[override]
        """What other readers learn from a file's name. `group_files` sorts by it.

        satpy's method is static, but satpy calls it on a reader, and this one needs the reader's open files.
        """
        for name in filenames:
            if swaths := self._wanted(name):
                yield name, min(swaths, key=lambda each: each.start_time).filename_info

    def create_filehandlers(self, filenames: Iterable[Any], fh_kwargs: Any = None) -> dict[str, list[Swath]]:
        for name in sorted(set(filenames), key=str):
            for swath in _of_first_kind(self._wanted(name)):
                _warn_of_faults(swath)
                self.file_handlers.setdefault(swath.filetype_info["file_type"], []).append(swath)
        for swaths in self.file_handlers.values():
            swaths.sort(key=lambda each: each.start_time)
            _mark_overlaps(swaths)
            swaths[0].announced = _joined_offers(swaths)
        self.update_ds_ids_from_file_handlers()
        return dict(self.file_handlers)

    def _wanted(self, name: Any) -> list[Swath]:
        return list(self.filter_fh_by_metadata(self._swaths(name)))

    def _swaths(self, name: Any) -> list[Swath]:
        if name not in self._opened:
            try:
                groups = xarray.open_groups(name, engine="tapeio", chunks={}, **self._keywords)
            except TapeError as error:
                warnings.warn(str(error), stacklevel=2)
                groups = {}
            self._opened[name] = [
                Swath(name, each, bool(self._keywords.get("keep_doubtful")))
                for each in groups.values()
                if "latitude" in each and each["latitude"].dims == ("scan", "pixel") and each.sizes["scan"]
            ]
        return self._opened[name]


def _of_first_kind(swaths: list[Swath]) -> list[Swath]:
    """A file's swaths of its first instrument. The others' channels would have the same names."""
    kinds = [(each.platform, each.data.attrs["instrument"], each.metres) for each in swaths]
    if len(set(kinds)) > 1:
        warnings.warn(
            f"{swaths[0].filename} holds several kinds of swath, and those of {kinds[0][0]} {kinds[0][1]} were read; "
            'choose others with reader_kwargs={"dataset": N} or {"filter_parameters": {"sensor": NAME}}',
            stacklevel=2,
        )
    return [each for each, kind in zip(swaths, kinds, strict=True) if kind == kinds[0]]


def _warn_of_faults(swath: Swath) -> None:
    findings = json.loads(swath.data.attrs["findings"])
    faults = [each["message"] for each in findings if each["severity"] == "error" or each["code"] in _LACKS]
    if "from_bad_block" in swath.data and (damaged := int(swath.data["from_bad_block"].sum())):
        fate = "kept" if swath.keep_doubtful else "left missing"
        faults.insert(0, f"the measurements of {damaged:,} damaged scans are {fate}")
    if faults:
        more = f" (and {len(faults) - 1:,} more)" if faults[1:] else ""
        warnings.warn(
            f"{swath.filename}, data set {swath.data.attrs['source_dataset']}: {faults[0]}{more}; "
            "load `doubt_flags`, or see the attribute `findings`",
            stacklevel=2,
        )


def _mark_overlaps(swaths: list[Swath]) -> None:
    """Mark the scans of which an earlier swath has a sound copy. NOAA's orbits share some minutes at each end."""
    for index, swath in enumerate(swaths):
        earlier = [
            each.sound_times
            for each in swaths[:index]
            if each.platform == swath.platform and each.end_time >= swath.start_time
        ]
        if earlier and len(swath.sound_times) > 1:
            seen = np.sort(np.concatenate(earlier))
            half_scan = np.median(np.diff(np.sort(swath.sound_times))) / 2
            swath.overlap[:] = seen.searchsorted(swath.times - half_scan) < seen.searchsorted(
                swath.times + half_scan
            )


def _joined_offers(swaths: list[Swath]) -> list[dict[str, Any]]:
    """What satpy is told of each array that any of these swaths has."""
    platforms, sensors = sorted({each.platform for each in swaths}), {each.sensor for each in swaths}
    if platforms[1:]:
        warnings.warn(
            f"swaths of {' and '.join(platforms)} were joined, though their channels may differ; "
            "to keep them apart, give each satellite a Scene of its own",
            stacklevel=2,
        )
    findings = [
        finding | {"source_image": each.data.attrs["source_image"]}
        for each in swaths
        for finding in json.loads(each.data.attrs["findings"])
    ]
    common = {
        **swaths[0].filetype_info,
        "resolution": swaths[0].metres,
        "platform_name": ", ".join(platforms),
        "sensor": sensors if len(sensors) > 1 else swaths[0].sensor,
        "findings": json.dumps(findings),
    }
    infos = {key: info for each in reversed(swaths) for key, (info, _) in each.offers.items()}
    return [
        info | common | ({} if info["name"] in PLACE else {"coordinates": PLACE}) for info in infos.values()
    ]
