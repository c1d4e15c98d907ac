"""Which channels a data set holds, and in what order."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from formats.noaa.dataset import ScanSet
from formats.noaa.options import held_channels
from formats.tovs.detection import HIRS, TELEMETRY_ORDER, Instrument
from tapeio.decoding import Option

CHANNEL_ORDER_OPTION = Option(
    "channel_order",
    "The order of a 16-bit HIRS/2 copy of all 20 channels: telemetry if unpacked, ascending if selected.",
    choices=("telemetry", "ascending"),
)


def stored_channels(instrument: Instrument, scans: ScanSet, options: Mapping[str, Any]) -> tuple[int, ...]:
    """The channel numbers in the order of the record. Empty if nothing says which they are."""
    count = scans.shape.channel_count or instrument.channels
    channels = held_channels(scans, count, instrument.channels, options["channels"])
    if instrument is HIRS and len(channels) == HIRS.channels and not _is_ascending(scans, options):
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
