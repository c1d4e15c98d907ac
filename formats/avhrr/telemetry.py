"""A scan's 103 words of telemetry, and calibration from their thermometers and views of space and a blackbody."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from formats.avhrr.calibration import THERMAL, Thermal, band_temperature, polynomial, with_non_linearity
from formats.avhrr.constants import BANDS, THERMOMETERS
from formats.avhrr.detection import CHANNELS
from formats.avhrr.layout import MAX_COUNT, UNUSABLE, has_bit
from formats.noaa.checks import calibration_strays
from formats.noaa.planck import KLM_PLANCK
from formats.noaa.scans import Scans
from tapeio.decoding import Array, Doubt, Finding, SequenceFault, Variable
from tapeio.layout import Columns

TELEMETRY_WORDS = 103
FRAME_SYNC = (644, 367, 860, 413, 527, 149)
_THERMOMETER, _BLACKBODY, _SPACE = slice(17, 20), slice(22, 52), slice(52, 102)
_SAMPLES = 10

# One scan in five has a reading below this in place of a thermometer's. The four thermometers follow it.
_MARKER = 50
_CYCLE = 5
# Scans in a running mean, as in NOAA's PATMOS-x climate record. The short window is for a short data set.
_WINDOW, _SHORT_WINDOW = 51, 3
# Readings further than this from the data set's median are faults.
_STRAY_KELVIN, _STRAY_COUNTS = 10, 150
# A reading strays if it is this far from those of the scans around it, beyond their usual change.
_UNLIKE_KELVIN, _UNLIKE_COUNTS = 1, 8
# One sample of a view is a fault if it lies this many counts, and so many times their noise, from the scan's others.
_STRAY_SAMPLE, _TIMES_THE_NOISE = 32, 6
_STRAY_VIEW = Finding(
    "warning", "calibration-doubtful", "a calibration view or a thermometer does not fit those of the scans around it",
    "left it out, and calibrated from the neighbours",
)  # fmt: skip
# A thermal channel counts down from space, so both views read high. Channel 3A's read about 40.
LOWEST_VIEW = 100
LOWEST_DARK_COUNT = 10
# In a working thermal channel space reads near the top of the scale, and the blackbody well below it.
_LOWEST_SPACE, _LEAST_GAIN_COUNTS = 0.8 * MAX_COUNT, 20
_NO_VIEW = _STRAY_VIEW._replace(
    message=f"no calibration view or thermometer is usable within {_WINDOW} scans",
    action="calibrated from those beyond",
)


def blackbody_counts(words: Array) -> Array:
    return words[:, _BLACKBODY].reshape(len(words), _SAMPLES, len(THERMAL))


def space_counts(words: Array) -> Array:
    return words[:, _SPACE].reshape(len(words), _SAMPLES, len(CHANNELS))


def space_level(words: Array, channel: int = 3) -> Array:
    """What a channel reads in space, in each scan. 3A reads low there, and 3B high."""
    return np.sort(space_counts(words)[..., channel - 1], axis=1)[:, _SAMPLES // 2]


def telemetry_variables(words: Callable[[], Array]) -> dict[str, Variable]:
    """The calibration words by name. `words` is a function that gives them all."""
    return {
        "thermometer_counts": Variable(
            ("scan", "thermometer_reading"),
            lambda: words()[:, _THERMOMETER],
            "three readings of one thermometer on the blackbody",
            "1",
            comment="A scan with readings near zero comes before thermometers 1 to 4.",
        ),
        "blackbody_counts": Variable(
            ("scan", "view_sample", "thermal_channel"),
            lambda: blackbody_counts(words()),
            "view of the blackbody",
            "1",
        ),
        "space_counts": Variable(
            ("scan", "view_sample", "instrument_channel"), lambda: space_counts(words()), "view of space", "1"
        ),
    }


def telemetry_words(thermometer: ArrayLike, blackbody: ArrayLike, space: ArrayLike) -> Array:
    """The words of each scan, for writers: from (scan), (scan, channels 3-5) and (scan, channels 1-5)."""
    readings = np.asarray(thermometer)
    words = np.zeros((len(readings), TELEMETRY_WORDS), np.uint16)
    words[:, : len(FRAME_SYNC)] = FRAME_SYNC
    words[:, _THERMOMETER] = readings[:, np.newaxis]
    words[:, _BLACKBODY] = np.tile(blackbody, _SAMPLES)
    words[:, _SPACE] = np.tile(space, _SAMPLES)
    return words


class Views(NamedTuple):
    """Each scan's mean counts: of the thermometer, and of the two views as (scan, channels 3-5)."""

    thermometer: Array
    blackbody: Array
    space: Array

    @classmethod
    def among(cls, found: Mapping[str, Array]) -> Views:
        return cls(*(found[name] for name in cls._fields))

    @classmethod
    def of(cls, columns: Columns) -> Views:
        """NaN where the scan is marked as not to be used."""
        words, unusable = columns["telemetry"], has_bit(columns["quality_flags"], UNUSABLE)
        words = np.where(unusable[:, np.newaxis], np.float32("nan"), words)
        views = words[:, _THERMOMETER], blackbody_counts(words), space_counts(words)[..., 2:]
        return cls(*map(_sound_mean, views))


def _sound_mean(samples: Array) -> Array:
    """The mean along the second axis, without the samples that stray from the others."""
    samples = np.ascontiguousarray(samples.swapaxes(0, 1))
    mean, uneven = samples.mean(axis=0), np.ptp(samples, axis=0) > _STRAY_SAMPLE
    if uneven.any():
        apart = np.abs(samples[:, uneven] - np.median(samples[:, uneven], axis=0))
        sound = apart <= _STRAY_SAMPLE + _TIMES_THE_NOISE * np.median(apart, axis=0)
        mean[uneven] = samples[:, uneven].mean(axis=0, where=sound)
    return np.where(mean <= MAX_COUNT, mean, np.float32("nan"))


def _unlike_neighbours(scans: Scans, values: Array, tolerance: float) -> Array:
    return calibration_strays(values[:, np.newaxis], np.isfinite(values), scans.timing.along, tolerance)[:, 0]


def _thermometer_kelvin(scans: Scans, views: Views, platform: str) -> tuple[Array, Array]:
    """What each scan's thermometer reads, or NaN, and which readings stray from their neighbours."""
    readings = views.thermometer.astype(float)
    usable = ~scans.damaged & ~scans.timing.has(SequenceFault.BAD_NUMBER)
    # The cycle keeps step with the scan numbers, but may slip at a gap or where they wrap.
    stretch = np.cumsum(scans.timing.has(SequenceFault.GAP_BEFORE) | (scans.stamps.number == 0))
    phase = scans.stamps.number % _CYCLE
    markers = usable & (readings < _MARKER)
    votes = np.bincount((stretch * _CYCLE + phase)[markers], minlength=(stretch[-1] + 1) * _CYCLE)
    votes = votes.reshape(-1, _CYCLE)
    thermometer = np.where(votes[stretch].any(axis=1), (phase - votes.argmax(axis=1)[stretch]) % _CYCLE, 0)
    kelvin, stray = np.full(len(readings), np.nan), np.zeros(len(readings), bool)
    for number, terms in enumerate(THERMOMETERS.get(platform, ()), 1):
        own = usable & (thermometer == number) & (readings >= _MARKER)
        kelvin[own] = np.polyval(terms[::-1], readings[own])
        if own.sum() > _CYCLE:
            stray |= _unlike_neighbours(scans, np.where(own, kelvin, np.nan), _UNLIKE_KELVIN)
    return kelvin, stray


def _smoothed(values: Array, stray: float) -> Array | None:
    """A running mean, with what is missing or stray filled in from its neighbours. The ends repeat the nearest mean."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return None
    median = np.sort(values[known])[len(known) // 2]
    known = known[np.abs(values[known] - median) <= stray]
    filled = np.interp(np.arange(len(values)), known, values[known])
    window = _WINDOW if len(values) > _WINDOW else _SHORT_WINDOW
    if len(values) < window:
        return filled
    return np.pad(np.convolve(filled, np.full(window, 1 / window), "valid"), window // 2, "edge")


class TelemetryCalibration:
    """The thermal channels, calibrated afresh as the NOAA KLM User's Guide (7.1.2.4) describes.

    `channel_3_on` is false for the scans in which channel 3A has the thermal channel's place.

    Attributes:
        blackbody: Its smoothed temperature at each scan, in kelvin. None if no thermometer can be read.
        views: For each channel that has them, the smoothed counts of the blackbody and of space.
        unusable: The channels whose views, or the thermometers, are lacking or senseless in most scans.
    """

    def __init__(
        self, scans: Scans, views: Views, platform: str, channels: Iterable[int], channel_3_on: ArrayLike
    ) -> None:
        self._scans, self._platform = scans, platform
        self._terms: dict[int, list[Array]] = {}
        self.views: dict[int, tuple[Array, Array]] = {}
        self.unusable: set[int] = set()
        # By channel, with None for the thermometers: the scans whose reading strays, and those far from any reading.
        self._faults: dict[int | None, Array] = {}
        self._judged = ~scans.damaged & np.isfinite(views.thermometer)
        kelvin, stray = _thermometer_kelvin(scans, views, platform)
        self.blackbody = self._smooth(None, kelvin, stray, self._judged, _STRAY_KELVIN)
        # Four scans in five have a reading, if all is well.
        has_thermometers = 3 * np.isfinite(kelvin).sum() > self._judged.sum()
        for channel in sorted({*channels} & {*THERMAL}):
            on = np.broadcast_to(channel_3_on if channel == 3 else True, len(scans))
            warm, cold = views.blackbody[:, channel - 3], views.space[:, channel - 3]
            sensible = (warm >= LOWEST_VIEW) & (cold > np.maximum(warm + _LEAST_GAIN_COUNTS, _LOWEST_SPACE))
            terms = self._calibrate(channel, warm, cold, on & ~scans.damaged)
            judged = on & self._judged
            if on.any() and not (terms and has_thermometers and 2 * sensible[judged].sum() > judged.sum()):
                self.unusable.add(channel)
            self._terms[channel] = [np.where(on, term, np.nan) for term in terms or [np.array(np.nan)] * 3]

    def _smooth(self, key: int | None, values: Array, stray: Array, due: Array, limit: float) -> Array | None:
        """Smooth readings without the `stray` ones, and note their faults. They are `due` in some scans."""
        values = np.where(stray, np.nan, values)
        known = np.concatenate([[0], np.cumsum(np.isfinite(values))])
        index = np.arange(len(values))
        is_far = known[np.minimum(index + _WINDOW + 1, len(values))] == known[np.maximum(index - _WINDOW, 0)]
        self._faults[key] = self._faults.get(key, False) | np.stack([stray, is_far & due & (known[-1] > 0)])
        return _smoothed(values, limit)

    def _calibrate(self, channel: int, blackbody: Array, space: Array, usable: Array) -> list[Array] | None:
        def smoothed(counts: Array) -> Array | None:
            counts = np.where(usable & (counts >= LOWEST_VIEW), counts, np.nan)
            stray = _unlike_neighbours(self._scans, counts, _UNLIKE_COUNTS)
            return self._smooth(channel, counts, stray, usable & self._judged, _STRAY_COUNTS)

        warm, cold = smoothed(blackbody), smoothed(space)
        if self.blackbody is None or warm is None or cold is None or not (cold > warm).any():
            return None
        self.views[channel] = warm, cold
        band = BANDS[self._platform, channel]
        radiance = KLM_PLANCK.radiance(band.a + band.b * self.blackbody, band.wavenumber)
        slope = (radiance - band.space_radiance) / np.where(cold > warm, warm - cold, np.nan)
        return with_non_linearity(band.space_radiance - slope * cold, slope, band)

    def report(self, channels: Collection[int]) -> None:
        """Report the faults of the thermometers, and of the views of the channels that are calibrated from them."""
        for channel in sorted(self.unusable.intersection(channels)):
            message = f"the thermometers or the views of channel {channel} are not usable"
            action = "used what there is" if channel in self.views else "left its values missing"
            self._scans.findings.error(
                "telemetry-unusable", message, f"{action}; try --calibration file", self._scans.place()
            )
        faults = np.logical_or.reduce([self._faults[key] for key in (None, *channels)])
        for failed, finding in zip(faults, (_STRAY_VIEW, _NO_VIEW), strict=True):
            self._scans.doubts.add(Doubt.CALIBRATION, failed, finding, withhold=False)

    def thermal(self, name: str, scans: slice | Array) -> Thermal:
        channel = int(name[0])
        band = BANDS[self._platform, channel]
        terms = [term[scans] for term in self._terms[channel]]
        comment = (
            "Calibrated from the thermometers and the views of space and the blackbody, with Walton's correction "
            f"for non-linearity. Wavenumber {band.wavenumber} cm-1, A = {band.a}, B = {band.b}."
        )
        temperature = partial(band_temperature, band=band, planck=KLM_PLANCK)
        return Thermal(name, partial(polynomial, terms=terms), temperature, comment, "telemetry")
