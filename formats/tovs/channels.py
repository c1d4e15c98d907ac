"""Which channels a data set holds, and in what order."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from formats.noaa.dataset import ScanSet
from formats.tovs.forms import HIRS, TELEMETRY_ORDER, Instrument
from tapeio.decoding import Option


def _parse_channels(given: Any) -> tuple[int, ...]:
    """From numbers, or from text such as "1,2,8-12"."""
    items = given.replace(",", " ").split() if isinstance(given, str) else given
    channels: set[int] = set()
    for item in [items] if isinstance(items, int) else items:
        first, dash, last = str(item).partition("-")
        last = last if dash else first
        if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last) <= HIRS.channels):
            raise ValueError(f"give channel numbers from 1 to {HIRS.channels}, such as 1,2,8-12")
        channels.update(range(int(first), int(last) + 1))
    return tuple(sorted(channels))


CHANNELS_OPTION = Option(
    "channels",
    "The channels of a selective copy that has no TBM header, such as 1,2,4.",
    parse=_parse_channels,
)
CHANNEL_ORDER_OPTION = Option(
    "channel_order",
    "The order of a 16-bit HIRS/2 copy of all 20 channels: telemetry if unpacked, ascending if selected.",
    choices=("telemetry", "ascending"),
)


def stored_channels(instrument: Instrument, scans: ScanSet, options: Mapping[str, Any]) -> tuple[int, ...]:
    """The channel numbers in the order of the record. Empty if nothing says which they are."""
    count = scans.shape.channel_count or instrument.channels
    marked, given = scans.tbm.channels if scans.tbm else (), options["channels"]
    every = tuple(range(1, instrument.channels + 1))
    claims = (every, marked, given or ())
    channels = next((claim for claim in claims if len(claim) == count and claim[-1] <= every[-1]), ())
    if channels and given and given != channels:
        message = f"the data set holds channels {_listed(channels)}, not {_listed(given)}"
        scans.findings.warning("channels-conflict", message, "ignored --channels", scans.place())
    if instrument is HIRS and channels == every and not _is_ascending(scans, options):
        return TELEMETRY_ORDER
    return channels


def _is_ascending(scans: ScanSet, options: Mapping[str, Any]) -> bool:
    """An unpacked copy and a selection of all 20 channels differ only in their order."""
    if scans.shape.channel_count is None:
        return False
    if options["channel_order"]:
        return bool(options["channel_order"] == "ascending")
    if not (scans.tbm.selective if scans.tbm else len(options["channels"] or ()) == HIRS.channels):
        return False
    # A copy of part of an orbit is marked selective too, though no channels were chosen.
    ascending = scans.tbm is None or (len(scans.tbm.channels) == HIRS.channels and not _is_cropped(scans))
    scans.findings.warning(
        "channel-order",
        "a selective copy of all 20 channels does not say in which order they are",
        f"read them in {'ascending' if ascending else 'telemetry'} order; --channel-order chooses",
        scans.place(),
    )
    return ascending


def _is_cropped(scans: ScanSet) -> bool:
    stated = scans.tbm.attributes() if scans.tbm else {}
    limits = "".join(stated.get(f"tbm_{name}", "") for name in ("first_latitude", "last_latitude", "minutes"))
    return any(digit in limits for digit in "123456789")


def _listed(channels: tuple[int, ...]) -> str:
    return ",".join(map(str, channels))
