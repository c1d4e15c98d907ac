"""The satellites, and the codes that stand for them. NOAA used most codes more than once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from tapeio.decoding import Array, Option

UNKNOWN = "unknown"

# The two letters in a data set's name.
NAME_CODES = {
    "TIROS-N": "TN", "NOAA-6": "NA", "NOAA-7": "NC", "NOAA-8": "NE", "NOAA-9": "NF", "NOAA-10": "NG",
    "NOAA-11": "NH", "NOAA-12": "ND", "NOAA-13": "NI", "NOAA-14": "NJ", "NOAA-15": "NK", "NOAA-16": "NL",
    "NOAA-17": "NM", "NOAA-18": "NN", "NOAA-19": "NP", "Metop-A": "M2", "Metop-B": "M1", "Metop-C": "M3",
}  # fmt: skip
PLATFORMS = tuple(NAME_CODES)

# For each code, its satellites in turn, with the first year in which the code can mean that one.
Codes = Mapping[int, Sequence[tuple[int, str]]]
POD_CODES: Codes = {
    1: [(0, "TIROS-N"), (1988, "NOAA-11")],
    2: [(0, "NOAA-6"), (1991, "NOAA-13")],
    # The POD guide gives NOAA-13 code 2 in Table 2.0.4-3, and code 3 in section 1.4.9.
    3: [(0, "NOAA-14"), (1993, "NOAA-13"), (1994, "NOAA-14")],
    4: [(0, "NOAA-7")],
    5: [(0, "NOAA-12")],
    6: [(0, "NOAA-8")],
    # Some stations keep the last two satellites in the POD layout, under their KLM codes.
    7: [(0, "NOAA-9"), (2005, "NOAA-18")],
    8: [(0, "NOAA-10"), (2009, "NOAA-19")],
}
KLM_CODES: Codes = {
    2: [(0, "NOAA-16")],
    4: [(0, "NOAA-15")],
    6: [(0, "NOAA-17")],
    7: [(0, "NOAA-18")],
    8: [(0, "NOAA-19")],
    11: [(0, "Metop-B")],
    12: [(0, "Metop-A")],
    13: [(0, "Metop-C")],
}

PLATFORM_OPTION = Option("platform", "The satellite, for a data set that does not say.", choices=PLATFORMS)


def platform_of_code(codes: Codes, code: int, year: int | None) -> str | None:
    """None if the code is unknown, or needs a year and has none. A satellite that soon failed is not guessed."""
    satellites = codes.get(code, ())
    if year is None:
        return satellites[0][1] if satellites and satellites[0][1] == satellites[-1][1] else None
    return next((platform for first, platform in reversed(satellites) if year >= first), None)


def code_of_platform(codes: Codes, platform: str) -> int | None:
    return next(
        (code for code, satellites in codes.items() if any(name == platform for _, name in satellites)), None
    )


def platform_of_name(name: str) -> str | None:
    """The satellite in a data set name such as NSS.GHRR.TN.D80003.S1147.E1332.B0630506.GC."""
    return next((platform for platform, code in NAME_CODES.items() if name[8:12] == f".{code}."), None)


def standard_name(kind: str, platform: str, times: Array, orbit: int = 1) -> str:
    """A data set name as NOAA forms it, for writers. `kind` is four letters, such as GHRR."""
    start, end = (moment.astype("M8[s]").item() for moment in (times[0], times[-1]))
    return f"NSS.{kind}.{NAME_CODES[platform]}.D{start:%y%j}.S{start:%H%M}.E{end:%H%M}.B{orbit:05}{orbit % 100:02}.GC"
