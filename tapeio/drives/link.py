"""Byte links to a controller or a remote machine. Every wait takes a timeout."""

from __future__ import annotations

import contextlib
import errno
import os
import select
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from tapeio.common.errors import cause
from tapeio.drives.base import Drive, DriveError, DriveOptions, LinkLost

_Drive = TypeVar("_Drive", bound=Drive)

CHUNK_BYTES = 1 << 16
POLL_SECONDS = 0.05
_DEFAULT_BAUD = 115200
_PORT_REMEDIES = {
    errno.ENOENT: "there is no such port; plug the controller in, and look for /dev/ttyACM*",
    errno.EACCES: "permission denied; join the group that owns the port (usually `dialout`) and log in again",
    **dict.fromkeys((errno.EBUSY, errno.EAGAIN), "the port is busy; close the program that has it open"),
}
# On Windows pyserial gives the cause only as the name of an exception in its message.
_WINDOWS_PORT_REMEDIES = {
    "FileNotFoundError": "there is no such port; plug the controller in, and look for its COM port in Device Manager",
    "PermissionError": _PORT_REMEDIES[errno.EBUSY],
}


class Link(ABC):
    """A buffered, two-way byte stream. A timeout is the longest silence, in seconds; None waits for ever."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._pending = bytearray()

    @abstractmethod
    def receive(self, timeout: float | None) -> bytes:
        """The next bytes to arrive, bypassing the buffer, or none if the timeout passes."""

    @abstractmethod
    def send(self, data: bytes) -> None: ...

    def close(self) -> None:  # noqa: B027
        """Let go of what the link holds."""

    def lost(self, reason: str) -> LinkLost:
        return LinkLost(f"lost the link to {self.name}: {reason}; check the connection")

    def wait_for(self, count: int, timeout: float | None) -> bool:
        """Wait until so many bytes are buffered, without taking them. Returns False if the timeout passes first."""
        while len(self._pending) < count:
            data = self.receive(timeout)
            if not data:
                return False
            self._pending += data
        return True

    def _require(self, count: int, timeout: float | None) -> None:
        if not self.wait_for(count, timeout):
            raise self.lost(f"no answer in {timeout:g} s")

    def peek(self, timeout: float | None) -> bytes:
        """The next byte, without taking it. It is empty if the timeout passes first."""
        self.wait_for(1, timeout)
        return bytes(self._pending[:1])

    def take(self, count: int, timeout: float | None) -> bytes:
        self._require(count, timeout)
        data = bytes(self._pending[:count])
        del self._pending[:count]
        return data

    def line(self, longest: int, timeout: float | None) -> bytes:
        """The bytes up to the next newline, which is dropped."""
        while (end := self._pending.find(b"\n", 0, longest + 1)) < 0:
            if len(self._pending) > longest:
                raise self.lost(f"it sent {bytes(self._pending[:40])!r}, which is no reply")
            self._require(len(self._pending) + 1, timeout)
        return self.take(end + 1, timeout)[:-1]

    def drain(self, quiet: float, longest: float) -> None:
        """Drop what comes until the link is quiet, or for `longest` seconds."""
        self._pending.clear()
        deadline = time.monotonic() + longest
        while self.receive(quiet) and time.monotonic() < deadline:
            pass


class MemoryLink(Link):
    """A link whose other end says these bytes and falls silent. `sent` collects what it is told."""

    def __init__(self, data: bytes) -> None:
        super().__init__("memory")
        self._pending += data
        self.sent = bytearray()

    def receive(self, timeout: float | None) -> bytes:
        if timeout is None:
            raise self.lost("the other end closed it")
        return b""

    def send(self, data: bytes) -> None:
        self.sent += data


class DescriptorLink(Link):
    """A link over a pseudo-terminal, which only Unix has."""

    def __init__(self, name: str, incoming: int, outgoing: int) -> None:
        super().__init__(name)
        self.incoming, self.outgoing = incoming, outgoing

    def receive(self, timeout: float | None) -> bytes:
        try:
            if not select.select([self.incoming], [], [], timeout)[0]:
                return b""
            if data := os.read(self.incoming, CHUNK_BYTES):
                return data
        except OSError as error:
            raise self.lost(cause(error)) from error
        raise self.lost("the other end closed it")

    def send(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[os.write(self.outgoing, rest) :]
        except OSError as error:
            raise self.lost("the other end closed it") from error


def _port_remedy(error: Exception) -> str:
    for name, remedy in _WINDOWS_PORT_REMEDIES.items():
        if f"{name}(" in str(error):
            return remedy
    return _PORT_REMEDIES.get(getattr(error, "errno", 0), f"{error}; check that it is a serial port")


class SerialLink(Link):
    def __init__(self, port: str, baud: int | None = None) -> None:
        import serial

        super().__init__(port)
        try:
            self._port = serial.Serial(port, baud or _DEFAULT_BAUD, timeout=POLL_SECONDS, exclusive=True)
        except (OSError, ValueError, OverflowError) as error:
            raise DriveError(f"cannot open {port}: {_port_remedy(error)}") from error

    def receive(self, timeout: float | None) -> bytes:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        try:
            while not (waiting := self._port.in_waiting):
                if time.monotonic() >= deadline:
                    return b""
                if data := self._port.read(1):
                    return data
            return self._port.read(waiting)
        except OSError as error:
            raise self.lost("the port went away") from error

    def send(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise self.lost("the port went away") from error

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()


def open_serial_drive(
    make: Callable[[Link, DriveOptions], _Drive], port: str, options: DriveOptions
) -> _Drive:
    """Open a serial port and make a drive on it. If that fails, the port is closed again."""
    link = SerialLink(port, options.baud)
    try:
        return make(link, options)
    except BaseException:
        link.close()
        raise
