"""Seeded trials: flip one bit in the time, the coefficients or the place of one to three scans, and see who is blamed.

TAPEIO_TRIALS sets the number of trials for each format. The tests run a quick share by default.
"""

import io
import os
import warnings
from collections import Counter

import numpy as np

import tapeio
from fixtures.makers._scene import unit_vectors

TRIALS = int(os.environ.get("TAPEIO_TRIALS", "60"))
# A value is far off beyond these: kelvin or % of albedo, kilometres, and seconds.
FAR_VALUE, FAR_KM, FAR_SECONDS = 5, 50, 2


def _decoded(data, **options):
    """Every value, doubted or not. None unless the bytes give one data set."""
    with warnings.catch_warnings(action="ignore"):
        found = list(tapeio.decode(io.BytesIO(bytes(data)), container="loose", keep_doubtful=True, **options))
    return found[0] if len(found) == 1 else None


def _far_off(sound, damaged):
    """Which scans have a value far from the sound one. One that is missing is not wrong."""
    far = np.abs((damaged.time.values - sound.time.values) / np.timedelta64(1, "s")) > FAR_SECONDS
    here, there = (
        unit_vectors(each.latitude.values.astype(float), each.longitude.values.astype(float))
        for each in (sound, damaged)
    )
    far |= (6371 * np.linalg.norm(here - there, axis=-1) > FAR_KM).any(axis=1)
    for name, variable in sound.data_vars.items():
        if variable.attrs.get("units") in ("K", "%") and "pixel" in variable.dims and name in damaged:
            far |= (
                (np.abs(damaged[name].values - variable.values) > FAR_VALUE).reshape(len(far), -1).any(axis=1)
            )
    return far


def run_trials(data, fields, trials=TRIALS, seed=15, **options):
    """Count the trials that put a value "far" off, that "missed" its scan, and that "blamed" another.

    `data` is a sound loose file that ends with its last scan. `fields` has a range of offsets within a scan for each of
    the time, the coefficients and the place.
    """
    sound, random, tally = _decoded(data, **options), np.random.default_rng(seed), Counter()
    count, size = sound.sizes["scan"], int(sound.scan_bytes)
    assert not sound.doubt_flags.any()
    for _ in range(trials):
        hit = random.integers(1, 4)
        start = random.choice([0, count - hit, *random.integers(count - hit, size=4)])
        scans = start + np.arange(hit) if random.random() < 0.7 else random.choice(count, hit, replace=False)
        offset, bit = random.choice(fields[random.integers(len(fields))]), random.integers(8)
        flipped = np.frombuffer(data, np.uint8).copy()
        flipped[len(data) - (count - scans) * size + offset] ^= 1 << int(bit)
        damaged = _decoded(flipped, **options)
        if damaged is None or damaged.sizes["scan"] != count:
            far = missed = blamed = True
        else:
            flagged, wrong = damaged.doubt_flags.values != 0, _far_off(sound, damaged)
            near = np.isin(np.arange(count), scans[:, np.newaxis] + [-1, 0, 1])
            far, missed, blamed = wrong.any(), (wrong & ~flagged).any(), (flagged & ~near).any()
        tally.update(trials=1, far=int(far), missed=int(missed), blamed=int(blamed))
        if missed or blamed:
            print(f"scans {scans + 1}, offset {offset}, bit {bit}: missed {missed}, blamed {blamed}")
    print(dict(tally))
    return tally


def assert_few_pass(tally):
    """At most 2 % of the trials that put a value far off miss its scan, and as few blame another."""
    assert tally["far"] > tally["trials"] / 5
    assert max(tally["missed"], tally["blamed"]) <= 0.02 * tally["far"]
