"""The Planck function, for radiance in mW/(m2 sr cm-1) and wavenumbers in cm-1."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

RADIANCE_UNITS = "mW m-2 sr-1 cm"


class Planck(NamedTuple):
    """The two radiation constants. Each guide has its own pair, and its coefficients go with that pair."""

    c1: float
    c2: float

    def radiance(self, temperature: ArrayLike, wavenumber: ArrayLike) -> NDArray[Any]:
        wavenumber = np.asarray(wavenumber, float)
        with np.errstate(all="ignore"):
            return np.asarray(self.c1 * wavenumber**3 / np.expm1(self.c2 * wavenumber / temperature))

    def temperature(self, radiance: ArrayLike, wavenumber: ArrayLike) -> NDArray[Any]:
        """Kelvin, in float32 if the radiance is. NaN where the radiance is not positive."""
        radiance, wavenumber = np.asarray(radiance), np.asarray(wavenumber, float)
        kind = np.result_type(radiance, np.float32)
        with np.errstate(all="ignore"):
            result = np.asarray((self.c1 * wavenumber**3).astype(kind) / radiance)
            result += 1
            np.log(result, out=result)
            np.divide((self.c2 * wavenumber).astype(kind), result, out=result)
        np.copyto(result, np.nan, where=radiance <= 0)
        return result


POD_PLANCK = Planck(1.1910659e-5, 1.438833)
KLM_PLANCK = Planck(1.1910427e-5, 1.4387752)


class Bands(NamedTuple):
    """For each channel, the central wavenumber and the band correction's b and c. NaN where there is none."""

    wavenumber: NDArray[Any]
    offset: NDArray[Any]
    slope: NDArray[Any]
    planck: Planck = POD_PLANCK

    def temperature(self, radiance: ArrayLike) -> NDArray[Any]:
        return np.asarray((self.planck.temperature(radiance, self.wavenumber) - self.offset) / self.slope)

    def radiance(self, temperature: ArrayLike) -> NDArray[Any]:
        return self.planck.radiance(temperature * self.slope + self.offset, self.wavenumber)
