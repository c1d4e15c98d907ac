"""A YMODEM receiver for one file, after C. Forsberg, "XMODEM/YMODEM Protocol Reference"."""

from __future__ import annotations

import binascii
import re
from typing import IO

from tapeio.drives.base import DriveError
from tapeio.drives.link import Link

# Start of a short packet, start of a long one, end of transmission, accepted, refused, and ready to receive.
_SOH, _STX, _EOT, _ACK, _NAK, _START = b"\x01", b"\x02", b"\x04", b"\x06", b"\x15", b"C"
CANCEL = b"\x18\x18"
_PACKET_BYTES = {_SOH: 128, _STX: 1024}
_HEADER = re.compile(rb"(?P<name>[^\0]+)\0(?P<size>\d{1,12})[ \0]")
_MOST_REPEATS = 10
_QUIET_SECONDS = 0.2


class TransferFailed(DriveError):
    """The file did not come whole. The link still stands, so the transfer can be tried again."""


def receive(link: Link, file: IO[bytes], timeout: float) -> str:
    """Receive one file, cut to its stated size, and return its name."""
    link.send(_START)
    header = _HEADER.match(_packet(link, 0, timeout) or b"")
    if not header:
        raise TransferFailed("the sender named no file and size")
    link.send(_ACK + _START)
    left, number = int(header["size"]), 1
    while (data := _packet(link, number, timeout)) is not None:
        if not left:
            raise TransferFailed("more came than the stated size")
        left -= file.write(data[:left])
        number += 1
        link.send(_ACK)
    # The first EOT is refused, so that noise cannot end a file.
    link.send(_NAK)
    if link.take(1, timeout) != _EOT or left:
        raise TransferFailed("the file ended early")
    link.send(_ACK + _START)
    if (_packet(link, 0, timeout) or b"?")[0]:
        raise TransferFailed("the sender has more than one file")
    link.send(_ACK)
    return header["name"].decode("ascii", "replace")


def decline(link: Link, timeout: float) -> None:
    """Make a waiting sender give up."""
    link.send(_START)
    if link.peek(timeout) in _PACKET_BYTES:
        _packet(link, 0, timeout)
        link.send(_NAK)


def _packet(link: Link, number: int, timeout: float) -> bytes | None:
    """The data of the packet with this number, or None at the end of the file."""
    for _ in range(_MOST_REPEATS):
        start = link.peek(timeout)
        if start == _EOT:
            link.take(1, timeout)
            return None
        if start not in _PACKET_BYTES:
            # The Pertec controller never resends: it answers a NAK with a line of text.
            raise TransferFailed("the sender gave up" if start else "the sender fell silent")
        packet = _take_packet(link, _PACKET_BYTES[start] + 5, timeout)
        _, sequence, complement = packet[:3] or bytes(3)
        intact = sequence ^ complement == 0xFF and binascii.crc_hqx(packet[3:], 0) == 0
        if intact and sequence == number % 256:
            return packet[3:-2]
        if intact and number and sequence == (number - 1) % 256:
            link.send(_ACK)  # a repeat: the sender missed our last acknowledgement
        else:
            link.drain(_QUIET_SECONDS, timeout)
            link.send(_NAK)
    link.send(CANCEL)
    raise TransferFailed(f"packet {number} came damaged {_MOST_REPEATS} times")


def _take_packet(link: Link, size: int, timeout: float) -> bytes:
    """A whole packet, or nothing if bytes of it were lost."""
    return link.take(size, timeout) if link.wait_for(size, min(timeout, 10 * _QUIET_SECONDS)) else b""
