"""Reading TOVS data sets: what the three instruments share, and then a subclass for each of HIRS/2, MSU and SSU."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from formats.noaa import hirs
from formats.noaa.checks import FATAL, MARKED, MICROWAVE_KELVIN, NOT_SCANNING, has_flag
from formats.noaa.geometry import (
    ANGLES,
    OFF_TRACK,
    angle_variable,
    arc,
    relative_azimuth,
    toward_sun,
    unit_vectors,
)
from formats.noaa.layout import POD_HEADER, header_attributes
from formats.noaa.location import Footprints
from formats.noaa.options import with_own_calibration
from formats.noaa.reader import find_data_sets
from formats.noaa.scans import Scans
from formats.noaa.sounder import SounderReader, polynomial, views_earth
from formats.noaa.spacecraft import UNKNOWN
from formats.tovs import calibration, words
from formats.tovs.calibration import mended_intercepts
from formats.tovs.detection import HIRS, MSU, SSU, Sounder, stored_channels
from formats.tovs.layout import (
    HIRS_FRAME_STATUS,
    HIRS_STATUS,
    MSU_POSITION_WORD,
    MSU_TELEMETRY,
    MSU_WORD,
    scan_layout,
)
from formats.tovs.words import FILL, Verdict
from tapeio.decoding import (
    Array,
    Faults,
    Product,
    Reading,
    Stream,
    Variable,
    flag_attributes,
    plural,
    with_values,
)
from tapeio.layout import Columns, Part


class TovsReader(SounderReader):
    """One data set. `stored` are its channels in the order of the record, and `channels` the same, ascending."""

    instrument: Sounder
    # Puts a field that has all the instrument's channels in ascending order.
    ascending: Any = slice(None)
    dead_channel_code = "not-calibrated"
    # From one pixel to the next (POD guide, table 4.0-1).
    step_degrees: float
    step_ms: float

    def __init__(self, scans: Scans, stored: tuple[int, ...], options: Mapping[str, Any]) -> None:
        self.scans, self.options, self.stored = scans, options, stored
        self.channels = np.array(sorted(stored), np.int32)
        self.is_full = scans.shape.channel_count is None
        self.layout = scan_layout(self.instrument, scans.shape.channel_count)
        # The prefix of the coefficients' fields. MSU has only one set.
        chosen = "manual" if options["calibration"] == "manual" else "auto"
        self.coefficient_set = "calibration" if self.instrument is MSU else chosen
        sample = self.columns(scans.sample())
        codes = sample.get("spacecraft_code")
        code = None if codes is None else int(np.bincount(codes).argmax())
        self.platform = scans.platform(options["platform"], code=code)
        self.bands = calibration.bands(self.instrument, self.platform, self.channels)
        reduced = "unpacked" if len(stored) == self.instrument.channels else "selected"
        self.attrs: dict[str, Any] = {
            "platform": self.platform,
            "instrument": self.instrument.name,
            "record_form": "full" if self.is_full else reduced,
            "calibration": options["calibration"],
            **(header_attributes(POD_HEADER, scans.header.data) if scans.header else {}),
        }
        self.examine(sample)

    @classmethod
    def read(cls, streams: Sequence[Stream], reading: Reading) -> Iterator[Product]:
        instrument = cls.instrument
        options = with_own_calibration(reading, instrument.name, *([] if instrument is MSU else ["manual"]))
        for scans in find_data_sets(streams, instrument.family, reading):
            if channels := stored_channels(instrument, scans, options):
                yield cls(scans, channels, options).product()
                continue
            held = plural(scans.shape.channel_count or 0, f"{instrument.name} channel")
            message = (
                f"a selective copy holds {held}, and no TBM header says which; name as many with --channels"
            )
            reading.findings.error("channels-unknown", message, "passed over", scans.place())

    # What each instrument supplies

    @abstractmethod
    def examine(self, sample: Columns) -> None:
        """Settle, from some of the scans, what the guide leaves open."""

    def telemetry_counts(self, stored: Array) -> Array:
        """The counts of a layout's field whose name ends in `_counts`."""
        return stored

    def faults(self, columns: Columns, footprints: Footprints) -> Faults:
        unlocated = has_flag(columns, "scan_quality", "no_earth_location")
        nadir: dict[Any, Array] = {"nadir": _nadir(unit_vectors(footprints.north, footprints.east)).T}
        return footprints.faults(unlocated) | _producer_marks(columns) | nadir

    def survey_done(self, found: Mapping[Any, Array]) -> None:
        """Find how fast the nadir moves at each scan, as a vector for each millisecond."""
        times, nadir = self.scans.timing.times, found["nadir"].T
        sound = (self.scans.doubts.flags & OFF_TRACK == 0) & np.isfinite(nadir[0])
        self._velocity = np.zeros(nadir.shape, np.float32)
        if sound.sum() > 1:
            for axis, speeds in enumerate(
                np.gradient(nadir[:, sound], times[sound] - times[sound][0], axis=1)
            ):
                self._velocity[axis] = np.interp(times, times[sound], speeds)

    def variables(self, rows: slice) -> dict[str, Variable]:
        variables = super().variables(rows)
        north, east = variables["latitude"], variables["longitude"]
        angles = cache(lambda: self._angles(unit_vectors(north.values, east.values), rows))
        comment = "Not in the record. Computed from the time, the places and the nominal scan angles."
        for name in ANGLES:
            variables |= angle_variable(name, partial(lambda name: angles()[name], name), comment)
        return variables

    def _angles(self, places: Array, rows: slice) -> dict[str, Array]:
        """The satellite moves on while it scans, by as much as 185 km for SSU, so each pixel has its own nadir."""
        pixels = np.arange(self.instrument.pixels, dtype=np.float32)
        steps = pixels - pixels.mean()
        sun = toward_sun(self.scans.timing.times[rows, np.newaxis] + self.step_ms * pixels)
        nadir = _nadir(places)[..., np.newaxis] + self._velocity[:, rows, np.newaxis] * (self.step_ms * steps)
        return {
            "solar_zenith_angle": arc(places, sun),
            "satellite_zenith_angle": arc(places, nadir) + self.step_degrees * np.abs(steps),
            "relative_azimuth_angle": relative_azimuth(places, sun, nadir - places),
        }

    def own_variables(self, columns: Columns) -> dict[str, Variable]:
        fields = columns.variables("scan", skip=("latitude", "longitude"))
        every_channel = np.arange(1, self.instrument.channels + 1, dtype=np.int32)
        return {
            "instrument_channel": Variable("instrument_channel", every_channel, "channel, selected or not"),
            **{name: self._field(name, variable) for name, variable in fields.items()},
        }

    def _field(self, name: str, variable: Variable) -> Variable:
        """A field of the record, with its channels ascending, and as counts if it holds sample words."""

        def values() -> Array:
            by_channel = "instrument_channel" in variable.dims
            return variable.values[:, self.ascending] if by_channel else variable.values

        if name.endswith("_counts"):
            return self.counts_variable(
                variable.dims, lambda: self.telemetry_counts(values()), **variable.attrs
            )
        return with_values(variable, values)

    # Calibration

    def terms(self, columns: Columns) -> Array:
        """The calibration polynomials, (scan, channel, order). NaN if they or the normalisation were not computed."""
        names = [f"{self.coefficient_set}_{term}" for term in ("intercept", "slope", "quadratic")]
        terms = np.stack([self._of_channels(columns, name) for name in names if name in columns], axis=-1)
        normalisation = self._of_channels(columns, "normalisation")
        terms[~(calibration.is_computed(terms) & calibration.is_computed(normalisation))] = np.nan
        return terms

    def calibrate(self, columns: Columns, counts: Array) -> Array:
        """Equations 4.5-1 and 4.5.1-1: the count is normalised first."""
        return super().calibrate(columns, polynomial(counts, self._of_channels(columns, "normalisation")))

    def _of_channels(self, columns: Columns, name: str) -> Array:
        return columns.physical(name)[:, self.ascending][:, self.channels - 1]

    # Helpers

    def data_words(self, columns: Columns) -> Array:
        """Every halfword between the Earth location and the position quality."""
        start = self.layout.offset_of("latitude") + 4 * self.instrument.pixels
        return (
            columns.rows[:, start : self.layout.offset_of("position_quality")].view(">u2").astype(np.uint16)
        )

    def settle(self, option: str, verdict: Verdict) -> str:
        """The encoding that the user's `option` names, or else the `verdict`'s. Records it, and warns of doubt."""
        given = self.options[option]
        answer, code = given or verdict.answer, option.replace("_", "-")
        self.attrs |= {
            option: answer,
            f"{option}_evidence": "given by the user" if given else verdict.evidence,
        }
        if not given and verdict.doubt:
            action = f"read the counts as {answer}; --{code} chooses"
            self.scans.warn(code, verdict.doubt, action)
        elif answer != verdict.answer and not verdict.doubt:
            message = f"the file says {verdict.answer}, by its {verdict.evidence}"
            self.scans.warn(code, message, f"read the counts as {answer}, as asked")
        return str(answer)


def _nadir(places: Array) -> Array:
    """The middle of each scan, from the innermost two pixels that lie opposite each other and are both located."""
    middles = (places + places[..., ::-1])[..., places.shape[-1] // 2 :]
    innermost = np.isfinite(middles[0]).argmax(axis=1)
    middle = middles[:, np.arange(len(innermost)), innermost]
    return np.asarray(middle / np.linalg.norm(middle, axis=0))


def part_variable(dims: tuple[str, ...], words: Array, missing: Array, part: Part) -> Variable:
    """Some bits of each word, unless the word is `missing`."""

    def values() -> Array:
        return np.where(missing, FILL, words >> part.low & (1 << part.width) - 1).astype(np.int16)

    return Variable(dims, values, part.meaning.description, _FillValue=FILL)


# Checks

_SCANNING_FAULTS = (
    "mirror_position_error", "filter_sync_error", "scan_pattern_error", "scan_sequence_error",
    "mirror_sequence_error", "mirror_sync_lost",
)  # fmt: skip


def _producer_marks(columns: Columns) -> Faults:
    """What NOAA's quality bits say, in all three instruments."""
    earth, flagged = views_earth(columns), partial(has_flag, columns, "scan_quality")
    return {
        FATAL: flagged("fatal"),
        NOT_SCANNING: earth & flagged("mirror_locked", "scan_disabled"),
        MARKED: flagged("time_error") | earth & flagged(*_SCANNING_FAULTS),
    }


def _hirs_faults(columns: Columns, scene_convention: str, telemetry_convention: str) -> Faults:
    check_words, scene = columns["check_word_counts"], columns["_counts"]
    right = words.hirs_checks_pass(check_words, telemetry_convention) | (check_words == words.FILL)
    counts = words.hirs_counts(scene, scene_convention)
    return {hirs.WRONG_CHECK_WORD: ~right.all(axis=1), **hirs.count_faults(counts, scene == words.FILL)}


def _ssu_faults(columns: Columns, justification: str) -> Faults:
    """Only the full form has check words."""
    if (check_words := columns.get("adc_calibration_counts")) is None:
        return {}
    right = words.ssu_checks_pass(check_words, justification) | (check_words == words.SSU_FILL)
    return {hirs.WRONG_CHECK_WORD: ~right.all(axis=(1, 2))}


# HIRS/2

_FILLED_STATUS = words.FILL << 16 | words.FILL


class HirsReader(TovsReader):
    """HIRS/2: signed counts, the telemetry order of the channels, truncated intercepts, and channel 20."""

    instrument = HIRS
    ascending = hirs.ASCENDING
    step_degrees, step_ms = 1.8, 100
    temperature_comment = hirs.TEMPERATURE_COMMENT

    def examine(self, sample: Columns) -> None:
        of_checks = words.convention_of_checks(sample["check_word_counts"])
        of_counts = words.convention_of_counts(sample["_counts"])
        self.convention = self.settle("sign_convention", words.sign_convention(of_checks, of_counts))
        self.telemetry_convention = of_checks or self.convention
        self.attrs["telemetry_sign_convention"] = self.telemetry_convention
        self.attrs["channel_order"] = "telemetry" if self.stored == hirs.TELEMETRY_ORDER else "ascending"
        if not self.is_full and self.stored != hirs.TELEMETRY_ORDER:
            self.attrs["record_form"] = "selected"
        if self.platform != UNKNOWN and self.channels[0] < 20 and np.isnan(self.bands.wavenumber[0]):
            message, action = f"{self.platform} carried no HIRS/2", "left out temperatures; see --platform"
            self.scans.warn("platform-unknown", message, action)

    def scene_counts(self, columns: Columns) -> Array:
        return words.hirs_counts(columns["_counts"][..., np.argsort(self.stored)], self.convention)

    def telemetry_counts(self, stored: Array) -> Array:
        return words.hirs_counts(stored, self.telemetry_convention)

    def terms(self, columns: Columns) -> Array:
        terms = super().terms(columns)
        terms[..., 0] = mended_intercepts(terms[..., 0], self.platform, self.channels)
        return terms

    def usable_counts(self, columns: Columns) -> Array:
        return hirs.usable_counts(self.scene_counts(columns))

    def calibrate(self, columns: Columns, counts: Array) -> Array:
        values = super().calibrate(columns, counts)
        if self.platform == UNKNOWN:
            # Whether these channels' intercepts were truncated depends on the satellite.
            values[..., self.channels <= 2] = np.nan
        return values

    def calibration_views(self, columns: Columns, counts: Array) -> list[Array]:
        return hirs.calibration_views(columns["scan_type"], counts)

    def faults(self, columns: Columns, footprints: Footprints) -> Faults:
        return {
            **super().faults(columns, footprints),
            **_hirs_faults(columns, self.convention, self.telemetry_convention),
            **(hirs.view_faults(columns["scan_type"], columns["_status"] >> 24) if self.is_full else {}),
        }

    def own_variables(self, columns: Columns) -> dict[str, Variable]:
        return {
            **hirs.band_variables(self.bands),
            "applied_intercept": Variable(
                ("scan", "channel"),
                lambda: self.terms(columns)[..., 0],
                "calibration intercept as used, mended if it was truncated",
            ),
            **self._frame_status(columns),
            **self._instrument_status(columns),
            **super().own_variables(columns),
        }

    def _frame_status(self, columns: Columns) -> dict[str, Variable]:
        """The 16-bit forms keep the status only of minor frames 56 to 63."""
        scene = columns["_status"] if self.is_full else np.full((len(columns.rows), 56), _FILLED_STATUS)
        status = np.column_stack([scene, *(columns[f"_status_{frame}"] for frame in range(56, 64))])
        # The low six bits of a real status are zero, so this cannot be one.
        missing = status & 0xFFFF == words.FILL
        dims = ("scan", "minor_frame")
        return {name: part_variable(dims, status, missing, part) for name, part in HIRS_FRAME_STATUS.items()}

    def _instrument_status(self, columns: Columns) -> dict[str, Variable]:
        """These words are bit fields, but the program that gave the counts their sign may have negated them too."""
        stored = columns["status_words"]
        bits, missing = np.abs(stored), stored == words.FILL
        return {
            name: part_variable(("scan",), bits[:, index], missing[:, index], part)
            for name, (index, part) in HIRS_STATUS.items()
        }


# MSU

# The scan positions after the Earth's, counted from 0. Only the full form has the last.
_VIEWS = {11: "space", 12: "blackbody", 13: "reference"}
_NO_FLAGS = 255


class MsuReader(TovsReader):
    """MSU: flagged 12-bit words, with the calibration views and the telemetry inside every scan."""

    instrument = MSU
    step_degrees, step_ms = 9.47, 1840
    # Each of the two antennas has its own. The guide does not pair the channels; neighbours are taken to share.
    blackbodies = ((1, 2), (3, 4))
    temperature_comment = "From the central wavenumber of each channel, with no antenna correction."
    kelvin_limits = MICROWAVE_KELVIN

    def examine(self, sample: Columns) -> None:
        """The guide leaves nothing open."""

    def scene_counts(self, columns: Columns) -> Array:
        return self._counts(columns, "_counts")[:, : MSU.pixels]

    def _counts(self, columns: Columns, name: str) -> Array:
        # A copy may have stripped the words' flag bits. A scan has them if a tenth of its words do: one may be noise.
        flagged = (self.data_words(columns) >= words.MSU_REAL_WORD).mean(axis=1) > 0.1
        return words.msu_counts(columns[name], flagged | ~self.data_words(columns).any(axis=1))

    def calibration_views(self, columns: Columns, counts: Array) -> list[Array]:
        return [self.as_floats(self._counts(columns, "_counts")[:, position]) for position in (11, 12)]

    def own_variables(self, columns: Columns) -> dict[str, Variable]:
        counts = cache(partial(self._counts, columns))

        def pick(name: str, *index: int) -> Callable[[], Array]:
            return lambda: np.moveaxis(counts(name), 0, len(index))[index]

        variables = super().own_variables(columns) | {
            f"{view}_counts": self.counts_variable(
                ("scan", "channel"), pick("_counts", position), f"{view} counts"
            )
            for position, view in _VIEWS.items()
            if position < columns["_counts"].shape[1]
        }
        stored = self.data_words(columns)
        variables["word_flags"] = Variable(
            ("scan", "data_word"),
            np.where(stored == words.FILL, _NO_FLAGS, stored >> 12).astype(np.uint8),
            "top four bits of each data word, in the order of the record",
            _FillValue=_NO_FLAGS,
            **flag_attributes(MSU_WORD),
        )
        if not self.is_full:
            return variables
        for position, names in enumerate(MSU_TELEMETRY):
            for word, name in enumerate(names):
                values = pick("_telemetry", position, word)
                variables[f"{name}_counts"] = self.counts_variable(("scan",), values, name.replace("_", " "))
        last = counts("_position")
        for name, part in MSU_POSITION_WORD.items():
            variables[name] = part_variable(("scan", "scan_position"), last, last == words.FILL, part)
        return variables


# SSU

_SAMPLES = 8
_SPACE_AND_BLACKBODY = 3


class SsuReader(TovsReader):
    """SSU: eight samples of each pixel, as 12 bits at an end of the halfword that the guide does not name."""

    instrument = SSU
    step_degrees, step_ms = 10, 4000
    dims = ("scan", "pixel", "sample", "channel")
    temperature_comment = "The coefficients are taken to apply to the 12-bit count, wherever in its halfword."

    def examine(self, sample: Columns) -> None:
        verdict = words.ssu_justification(sample.get("adc_calibration_counts"), self._signal(sample))
        self.justification = self.settle("ssu_justification", verdict)

    def _signal(self, columns: Columns) -> Array:
        """The scene's words. In the full form a pixel has four groups of words, and a group two samples."""
        if not self.is_full:
            return columns["_counts"]
        pairs = np.stack([columns["_first_counts"], columns["_second_counts"]], axis=2)
        return pairs.reshape(-1, SSU.pixels, _SAMPLES, SSU.channels)

    def scene_counts(self, columns: Columns) -> Array:
        return words.ssu_counts(self._signal(columns), self.justification)

    def telemetry_counts(self, stored: Array) -> Array:
        return words.ssu_counts(stored, self.justification)

    def calibration_views(self, columns: Columns, counts: Array) -> list[Array]:
        """A calibration scan looks at space for its first four pixels, and at the blackbody for the rest."""
        is_view = columns["scan_type"][:, np.newaxis] == _SPACE_AND_BLACKBODY
        return [np.where(is_view, half.mean(axis=1), np.nan) for half in np.split(counts, 2, axis=1)]

    def faults(self, columns: Columns, footprints: Footprints) -> Faults:
        return super().faults(columns, footprints) | _ssu_faults(columns, self.justification)

    def own_variables(self, columns: Columns) -> dict[str, Variable]:
        def unused_bits() -> Array:
            stored = self.data_words(columns)
            return (stored & 0xF if self.justification == words.LEFT else stored >> 12).astype(np.uint8)

        description = "the four bits beside the count in each data word, in the order of the record"
        unused = Variable(("scan", "data_word"), unused_bits, description)
        return {"unused_bits": unused, **super().own_variables(columns)}
