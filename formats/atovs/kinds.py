"""The ATOVS products, and the spacecraft and instrument codes of their headers."""

from __future__ import annotations

from typing import NamedTuple

from formats.noaa.spacecraft import Codes


class ProductKind(NamedTuple):
    """A product. `code` is header word 8, which names the instrument whose scan gives the grid."""

    name: str
    instrument: str
    level: str
    code: int
    record_bytes: int
    pixels: int
    channels: int
    scan_ms: float

    @property
    def title(self) -> str:
        return f"{self.instrument} Level {self.level}"


HIRS_1C = ProductKind("hirs-1c", "HIRS", "1c", 5, 6656, 56, 20, 6400)
AMSU_A_1C = ProductKind("amsua-1c", "AMSU-A", "1c", 10, 3072, 30, 15, 8000)
AMSU_B_1C = ProductKind("amsub-1c", "AMSU-B", "1c", 11, 4608, 90, 5, 8000 / 3)
MHS_1C = AMSU_B_1C._replace(name="mhs-1c", instrument="MHS", code=12)
LEVEL_1D = ProductKind("atovs-1d", "ATOVS", "1d", 5, 15872, 56, 40, 6400)
KINDS = {kind.name: kind for kind in (HIRS_1C, AMSU_A_1C, AMSU_B_1C, MHS_1C, LEVEL_1D)}

# Level 1d on a microwave grid has the same header and no documented record. It is known so that it can be refused.
UNDOCUMENTED = tuple(
    kind._replace(name=f"{kind.instrument}-1d", level="1d", record_bytes=size)
    for kind, size in ((AMSU_A_1C, 4608), (AMSU_B_1C, 12288), (MHS_1C, 12288))
)

_PLATFORMS = {1: "Metop-B", 2: "Metop-A", 3: "Metop-C", 4: "Metop-simulator"} | {
    number: f"NOAA-{number}" for number in range(6, 20)
}
SPACECRAFT: Codes = {code: [(0, platform)] for code, platform in _PLATFORMS.items()}
