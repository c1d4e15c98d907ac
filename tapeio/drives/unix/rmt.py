"""`host:/dev/nst0`: a drive on another machine, through the remote tape server rmt(8) under a remote shell."""

from __future__ import annotations

import contextlib
import errno
import os
import queue
import re
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Callable

from tapeio.common.errors import cause
from tapeio.drives.base import (
    BLANK,
    MARK,
    Capacity,
    Drive,
    DriveError,
    DriveOptions,
    LinkLost,
    Outcome,
    Read,
    SpacingError,
)
from tapeio.drives.link import CHUNK_BYTES, POLL_SECONDS, Link
from tapeio.drives.unix.driver import LinuxDrive, UnixDrive, explaining_failures
from tapeio.drives.unix.mtio import Operation, Status, parse_status

_ADDRESS = re.compile(
    r"(?P<user>\w[\w.-]*@)?(?:(?P<host>\w[\w.-]*)|\[(?P<ipv6>[\w:][\w:.%]*)\]):(?P<device>.+)"
)
_REPLY = re.compile(rb"([AE]) *(\d{1,18})\r?")
_READ_ONLY, _READ_AND_WRITE = b"0", b"2 O_RDWR"  # the numbers are the same on every Unix
_LONGEST_LINE = 1024
_LONGEST_STATUS = 1024
_TIMEOUT_SECONDS = 1000  # a little more than st gives a drive
_FOREIGN_BUFFER_BYTES = 1 << 16
_FOREIGN_MARKS_IN_A_ROW = 4
_TAR_BLOCK_BYTES = 10240

_EXIT_SECONDS = 2
_CHUNKS_AHEAD = 16


class RemoteDevice:
    """The client's side of the protocol."""

    def __init__(
        self, link: Link, path: str, timeout: float | None, status_request: bytes, writes: bool
    ) -> None:
        self._link, self._timeout, self._status_request = link, timeout or _TIMEOUT_SECONDS, status_request
        self._request(b"O%s\n%s\n" % (os.fsencode(path), _READ_AND_WRITE if writes else _READ_ONLY))

    def _request(self, request: bytes) -> int:
        self._link.send(request)
        line = self._link.line(_LONGEST_LINE, self._timeout)
        reply = _REPLY.fullmatch(line)
        if not reply:
            raise LinkLost(
                f"{self._link.name} said {line[:60]!r}, which is no rmt reply; "
                "check --rmt-command, and that the remote login prints nothing"
            )
        letter, number = reply.groups()
        if letter == b"E":
            raise OSError(int(number), self._link.line(_LONGEST_LINE, self._timeout).decode(errors="replace"))
        return int(number)

    def _fetch(self, request: bytes, longest: int) -> bytes:
        count = self._request(request)
        if count > longest:
            raise self._link.lost(f"it offered {count:,} bytes where at most {longest:,} were asked for")
        return self._link.take(count, self._timeout)

    def read(self, size: int) -> bytes:
        return self._fetch(b"R%d\n" % size, size)

    def write(self, data: bytes) -> int:
        return self._request(b"W%d\n%s" % (len(data), data))

    def operate(self, operation: Operation, count: int) -> None:
        self._request(b"I%d\n%d\n" % (operation, count))

    def status(self) -> Status:
        if status := parse_status(self._fetch(self._status_request, _LONGEST_STATUS)):
            return status
        raise OSError(errno.EINVAL, "the status is not Linux's")

    def seek_start(self) -> None:
        self._request(b"L0\n0\n")

    def close(self) -> None:
        with contextlib.suppress(LinkLost):
            self._link.send(b"C\n")
        self._link.close()


class ForeignDrive(UnixDrive):
    """A drive on a system other than Linux. Its status cannot be read, and it shares only the spacing codes.

    Linux's code for rewinding unloads the tape on BSD, and BSD's writes a tape mark on Linux. Neither is sent.
    """

    def __init__(self, name: str, device: RemoteDevice, options: DriveOptions) -> None:
        super().__init__(name, device, options.buffer_size or _FOREIGN_BUFFER_BYTES)
        self._moved, self._marks_in_a_row = False, 0
        self.facts = {"kind": "rmt", "status": "unknown"}
        self.findings.warning(
            "no-drive-status",
            f"{name} gives no Linux status, so a dead block cannot be told from a tape mark",
            f"read from where the tape stood, and took {_FOREIGN_MARKS_IN_A_ROW} marks in a row for its end",
        )

    def read(self) -> Read:
        self._moved = True
        return super().read()

    def _interpret(self, data: bytes) -> Read | None:
        self._marks_in_a_row = 0 if data else self._marks_in_a_row + 1
        if not data:
            return MARK if self._marks_in_a_row <= _FOREIGN_MARKS_IN_A_ROW else BLANK
        # Some drivers silently truncate a long block, so a full buffer may not hold all of it.
        return None if len(data) == self._buffer.size else Read(Outcome.BLOCK, data)

    def skip(self, marks: int, blocks: int) -> None:
        self._moved |= bool(marks or blocks)
        super().skip(marks, blocks)

    def rewind(self) -> None:
        if self._moved:
            raise DriveError(f"cannot rewind {self.name}, which is not on Linux; rewind it there with `mt`")


class RemoteFile(Drive):
    """A plain file, which rmt serves too. It has no marks, and its blocks are as long as the reads."""

    def __init__(self, name: str, device: RemoteDevice, options: DriveOptions) -> None:
        super().__init__(name)
        self._device, self._size = device, options.buffer_size or _TAR_BLOCK_BYTES
        self.facts = {"kind": "rmt", "status": "plain file"}
        self.capacity = Capacity(sys.maxsize, sys.maxsize)
        self.rewind()  # which also shows whether the server is still there
        self.findings.warning(
            "not-a-tape",
            f"{name} is not a tape drive",
            f"read it as a file, in blocks of {self._size:,} bytes",
        )

    def read(self) -> Read:
        with explaining_failures(self.name):
            data = self._device.read(self._size)
        return Read(Outcome.BLOCK, data) if data else Read(Outcome.END, detail="the end of the file")

    def rewind(self) -> None:
        with explaining_failures(self.name):
            self._device.seek_start()

    def back(self) -> None:
        raise SpacingError(f"{self.name} is a file, and is not read twice")

    def skip(self, marks: int, blocks: int) -> None:
        if marks or any(self.read().outcome is Outcome.END for _ in range(blocks)):
            raise SpacingError(f"{self.name} is shorter than what was to be skipped")

    def close(self) -> None:
        self._device.close()


def open_drive(name: str, options: DriveOptions, linux_type: type[LinuxDrive] = LinuxDrive) -> Drive:
    address = _ADDRESS.fullmatch(name)
    if not address:
        raise DriveError(
            f"{name!r} is not a remote drive; give [USER@]HOST:DEVICE on one line, where the user and the host "
            "have only letters, digits, dots, hyphens and underscores, and start with neither dot nor hyphen"
        )
    host = (address["user"] or "") + (address["host"] or address["ipv6"])
    command = [*shell_words(options.rsh), host, options.rmt_command or "/etc/rmt"]
    return connect(name, lambda: ShellLink(host, command), address["device"], options, linux_type)


def connect(
    name: str,
    new_link: Callable[[], Link],
    path: str,
    options: DriveOptions,
    linux_type: type[LinuxDrive] = LinuxDrive,
) -> Drive:
    """Open the device, and choose how to drive it by the status that it gives."""
    with contextlib.ExitStack() as on_failure:

        def open_device(status_request: bytes) -> RemoteDevice:
            on_failure.close()
            link = new_link()
            on_failure.callback(link.close)
            with explaining_failures(name):
                return RemoteDevice(link, path, options.timeout, status_request, linux_type.writes)

        # GNU's rmt needs a newline after S. The others answer, then take the newline for a bad request, and leave.
        # So those need a second connection, for which ssh may ask for the password again.
        device = open_device(b"S\n")
        make: Callable[[str, RemoteDevice, DriveOptions], Drive] = linux_type
        try:
            device.status()
        except OSError as error:
            if options.density:
                raise DriveError(
                    f"cannot set the density of {name}, which is not a drive on Linux; leave out --density"
                ) from error
            make = RemoteFile if error.errno == errno.ENOTTY else ForeignDrive
        try:
            drive = make(name, open_device(b"S") if make is ForeignDrive else device, options)
        except LinkLost:
            drive = make(name, open_device(b"S"), options)
        drive.facts["kind"] = "rmt"
        on_failure.pop_all()
        return drive


def shell_words(rsh: str | None) -> list[str]:
    """The remote shell and its options: `rsh`, or else $TAPEIO_RSH, or else ssh."""
    text = rsh or os.environ.get("TAPEIO_RSH", "")
    if os.path.isfile(text):
        return [text]
    try:
        # On Windows a backslash belongs to a path, and escapes nothing.
        return shlex.split(text.replace("\\", "\\\\") if os.sep == "\\" else text) or ["ssh"]
    except ValueError as error:
        raise DriveError(f"cannot understand the remote shell {text!r}: {error}; check its quotes") from error


class ShellLink(Link):
    """The link to a remote machine: the standard input and output of a remote shell.

    A thread reads the shell's output, because Windows cannot wait on a pipe with a timeout. The shell's own
    complaints go to our standard error.
    """

    def __init__(self, host: str, command: list[str]) -> None:
        super().__init__(host)
        try:
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        except OSError as error:
            raise DriveError(
                f"cannot run {command[0]}: {cause(error)}; name the remote shell with --rsh"
            ) from error
        assert self._process.stdin
        self._requests = self._process.stdin
        self._chunks: queue.Queue[bytes] = queue.Queue(_CHUNKS_AHEAD)
        self._ended = False
        threading.Thread(target=self._read_replies, daemon=True).start()

    def _read_replies(self) -> None:
        assert self._process.stdout
        with contextlib.suppress(OSError), self._process.stdout as replies:
            while not self._ended and (chunk := os.read(replies.fileno(), CHUNK_BYTES)):
                self._chunks.put(chunk)
        self._chunks.put(b"")

    def receive(self, timeout: float | None) -> bytes:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while not self._ended:
            try:
                # In short waits, since Ctrl-C does not end a long one on Windows.
                if chunk := self._chunks.get(timeout=POLL_SECONDS):
                    return chunk
                self._ended = True
            except queue.Empty:
                if time.monotonic() >= deadline:
                    return b""
        raise self.lost("the other end closed it")

    def send(self, data: bytes) -> None:
        try:
            self._requests.write(data)
            self._requests.flush()
        except OSError as error:
            raise self.lost("the other end closed it") from error

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._requests.close()
        try:
            self._process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._ended = True
        while not self._chunks.empty():  # the thread may be waiting for room
            self._chunks.get()
