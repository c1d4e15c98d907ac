"""Passes to write, and ways to read them back."""

import io
import json
import struct
from dataclasses import replace
from functools import cache

import numpy as np

import tapeio
from fixtures.makers._scene import unit_vectors
from fixtures.makers.avhrr import Flight
from tapeio.decoding import Reading, Stream
from tapeio.decoding.registry import option_values

REAL = "data/noaa/NSS.GHRR.TN.D80003.S1147.E1332.B0630506.GC"
GAC, LAC = 409, 2048

flight = cache(Flight)


def pod_pass(platform="NOAA-14", start="1995-09-03T16:12", scans=6, pixels=GAC, era=1, **fields):
    return with_fields(flight(platform, start, scans, pixels).pod(era), **fields)


def klm_pass(dialect="noaa", platform="NOAA-18", start="2007-09-02T16:05", scans=6, pixels=None, **fields):
    """Channel 3A is on in the first two scans."""
    pixels = pixels or (GAC if dialect == "noaa" else LAC)
    return with_fields(flight(platform, start, scans, pixels).klm(dialect, day_scans=2), **fields)


def with_fields(scans, **fields):
    return replace(scans, fields={**scans.fields, **fields})


def noisy(scans):
    """The pass with counts that use all ten bits."""
    return replace(scans, counts=np.random.default_rng(1).integers(0, 1024, scans.counts.shape, np.uint16))


def decode(data, **options):
    """The one data set in bytes, or in blocks that are joined into a disk file."""
    data = b"".join(data) if isinstance(data, list) else bytes(data)
    (dataset,) = tapeio.decode(io.BytesIO(data), container="loose", **options)
    return dataset


def product(format, blocks, **options):
    (found,) = format.read([Stream.from_records(blocks)], Reading(option_values(format, options)))
    return found


def found(dataset, severity=None):
    """The codes of a data set's findings."""
    rows = json.loads(dataset.attrs["findings"])
    return [row["code"] for row in rows if severity in (None, row["severity"])]


def put_at_byte(data, byte, code, *values):
    """Store values from a byte that is counted from 1, as the documents count."""
    struct.pack_into(code, data, byte - 1, *values)


def degrees_apart(latitude, longitude, other_latitude, other_longitude):
    """Degrees between two places."""
    first = unit_vectors(np.float64(latitude), np.float64(longitude))
    second = unit_vectors(np.float64(other_latitude), np.float64(other_longitude))
    return np.degrees(np.linalg.norm(first - second, axis=-1))


def planck_temperature(radiance, wavenumber, c1=1.1910659e-5, c2=1.438833):
    return c2 * wavenumber / np.log(1 + c1 * wavenumber**3 / radiance)
