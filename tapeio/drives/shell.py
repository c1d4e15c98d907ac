"""The link to a remote machine: the standard input and output of a remote shell."""

from __future__ import annotations

import contextlib
import os
import queue
import shlex
import subprocess
import threading
import time

from tapeio.common.errors import cause
from tapeio.drives.base import DriveError
from tapeio.drives.link import CHUNK_BYTES, POLL_SECONDS, Link

_EXIT_SECONDS = 2
_CHUNKS_AHEAD = 16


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
    """A thread reads the shell's output, because Windows cannot wait on a pipe with a timeout.

    The shell's own complaints go to our standard error.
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
