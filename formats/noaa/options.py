"""The options that the imager (AVHRR) and the sounders (TOVS) share.

One tape can hold both, so a value meant for one must not stop the other.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from formats.noaa.scans import Scans
from tapeio.decoding import Option, Reading

_MOST_CHANNELS = 20

CALIBRATION_OPTION = Option(
    "calibration",
    "auto (the default) is the best that the data set allows. file applies its coefficients as they are, telemetry "
    "calibrates AVHRR afresh, and manual takes the second set of HIRS/2 and SSU.",
    choices=("auto", "file", "telemetry", "manual"),
)


def with_own_calibration(reading: Reading, instrument: str, *own: str) -> Mapping[str, Any]:
    """The options, with auto in place of another instrument's calibration. All have auto and file, besides `own`."""
    choices = ("auto", "file", *own)
    if (given := reading.options["calibration"]) in choices:
        return reading.options
    message = f"--calibration {given} does not apply to {instrument}, which takes {' or '.join(choices)}"
    if given and not any(finding.message == message for finding in reading.findings):
        reading.findings.warning("option-unused", message, "used auto")
    return {**reading.options, "calibration": "auto"}


def _parse_channels(given: Any) -> tuple[int, ...]:
    """From numbers, or from text such as "1,2,8-12"."""
    items = given.replace(",", " ").split() if isinstance(given, str) else given
    channels: set[int] = set()
    for item in [items] if isinstance(items, int) else items:
        first, dash, last = str(item).partition("-")
        last = last if dash else first
        if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last) <= _MOST_CHANNELS):
            raise ValueError(f"give channel numbers from 1 to {_MOST_CHANNELS}, such as 1,2,4 or 8-12")
        channels.update(range(int(first), int(last) + 1))
    return tuple(sorted(channels))


CHANNELS_OPTION = Option(
    "channels",
    "The channels of a selective copy that has no TBM header, such as 1,2,4.",
    parse=_parse_channels,
)


def held_channels(
    scans: Scans, count: int, total: int, given: tuple[int, ...] | None, flag_order: Sequence[int] = ()
) -> tuple[int, ...]:
    """Which `count` of the instrument's `total` channels the scans hold, ascending. Empty if nothing says.

    The TBM header outranks the user, whose --channels may be meant for another data set of the tape.
    `flag_order` gives the channel for each of its flags, if they do not simply ascend.
    """
    every, flags = tuple(range(1, total + 1)), scans.tbm.channels if scans.tbm else ()
    marked = tuple(sorted(channel for flag, channel in enumerate(flag_order or every, 1) if flag in flags))
    claims = (every, marked, given or ())
    channels = next((claim for claim in claims if len(claim) == count and claim[-1] <= total), ())
    if channels and given and given != channels:
        held = "every channel" if count == total else f"channels {_listed(channels)}"
        message = f"the data set holds {held}, not {_listed(given)}"
        scans.warn("channels-conflict", message, "ignored --channels")
    return channels


def _listed(channels: tuple[int, ...]) -> str:
    return ",".join(map(str, channels))
