"""Places on the Earth as unit vectors, in which the poles and the date line are like anywhere else."""

import numpy as np

from tapeio.common.arrays import Floats


def unit_vectors(latitude: Floats, longitude: Floats) -> Floats:
    """Places in degrees as (x, y, z), along a new last axis."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def vector_length(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
