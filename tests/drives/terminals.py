"""The far end of a real pty: a recording of the controller, or a model of its console."""

import binascii
import contextlib
import json
import os
import threading

import pytest

from tapeio.drives.base import LinkLost
from tapeio.drives.pertec.server import new_pty
from tests.drives.reels import MARK
from tests.support import shared

PROMPT = b"\r\nTape Status:  Online Protected Load point Ready Stop on 2 tapemarks\r\n\r\n? "


def transcript(name):
    """Pairs of what the host sent and what the firmware's own code answered."""
    pairs = json.loads(shared("data/serial/pertec-transcripts.json").read_text())[name]
    return [(bytes.fromhex(sent), bytes.fromhex(answer)) for sent, answer in pairs]


class Done(Exception):
    pass


@contextlib.contextmanager
def far_end(behave):
    """The name of a pty, whose other end `behave(link)` works in a thread. What it raises fails the test."""
    if not hasattr(os, "openpty"):
        pytest.skip("Windows has no pseudo-terminals")
    failures, over = [], threading.Event()

    def work(link):
        try:
            behave(link)
        except (Done, LinkLost):
            pass
        except BaseException as error:
            failures.append(error)

    with new_pty() as link:
        receive = link.receive

        def receive_until_over(timeout):
            while not (data := receive(0.02 if timeout is None else timeout)) and timeout is None:
                if over.is_set():
                    raise Done
            return data

        link.receive = receive_until_over
        thread = threading.Thread(target=work, args=(link,), daemon=True)
        thread.start()
        try:
            yield link.name
        finally:
            over.set()
            thread.join(10)
            if failures:
                raise failures[0]


@contextlib.contextmanager
def replay(pairs):
    """A pty that answers as recorded, to a client that must send exactly the recorded bytes, and all of them."""
    left = list(pairs)

    def play(link):
        while left:
            sent, answer = left[0]
            assert link.take(len(sent), None) == sent
            left.pop(0)
            link.send(answer)
        raise AssertionError(f"the client went on with {link.take(1, None)!r}")

    with far_end(play) as port:
        yield port
    assert not left


def card_image(items):
    parts = []
    for item in items:
        word = (0 if item is MARK else len(item) | getattr(item, "bad", False) << 31).to_bytes(4, "little")
        parts += [word, item, word] if item is not MARK and item else [word]
    return b"".join(parts) + b"\xff" * 4


def ymodem_packet(number, data):
    data = data.ljust(1024 if number else 128, b"\0")
    return (
        bytes((2 if number else 1, number % 256, 255 - number % 256))
        + data
        + binascii.crc_hqx(data, 0).to_bytes(2)
    )


class ConsoleModel:
    """The stock firmware. test_console.py holds it to the recording."""

    def __init__(self, reel, card=(), cold=False, online=True, spoiled_transfers=0):
        self.reel, self.card, self.cold, self.online = reel, dict(card), cold, online
        self.spoiled_transfers, self.typed, self.stop = spoiled_transfers, [], 2

    def __call__(self, link):
        self.link = link
        if self.cold:
            self.power_up()
        while True:
            line = self.line()
            if line:
                self.typed.append(line)
                verb, *arguments = line.split()
                getattr(self, verb)(*arguments)
            link.send(PROMPT)

    def line(self):
        line = b""
        while (char := self.link.take(1, None)) not in b"\r\n":
            line += char if char >= b" " else b""
        self.link.send(line + b"\r\r\n")
        return line.decode()

    def say(self, text):
        self.link.send(text.replace("\n", "\r\n").encode())

    def power_up(self):
        self.line()
        self.say("\nPress 'G' start\n")
        assert self.link.take(1, None) == b"G"
        self.say("\nTape Utility version 1.1 ready...\nEnter current date, MMDDYY or return to skip: ")
        assert self.line() == ""
        self.say("Enter current time, HHMMSS or return to skip: ")
        assert self.line() == ""
        self.link.send(PROMPT)

    def STATUS(self):
        self.say(f"\nTape Status = {'6c00' if self.online else '0000'}\n\n")

    def STOP(self, marks):
        self.stop = int(marks)
        self.say(f"Reading stops after {marks} consecutive tapemarks\n")

    def READ(self, name):
        read, aborted = [], False
        for index, item in enumerate(self.reel):
            if aborted := self.link.peek(0.002) == b"\x1b":
                break
            read.append(item)
            if getattr(item, "bad", False):
                self.say(f"At block {index}, an un-corrected error was hit.\n")
            if read[-self.stop :] == [MARK] * self.stop:
                break
        self.card[name] = card_image(read)
        self.say(f"\nFile {name} written.\n")
        if not aborted:
            self.say("\nEnter a comment for this tape, or <Enter> for none:\n")
            assert self.line() == ""

    def PUT(self, name):
        ready = f"\nReady to send ymodem {name}..."
        if name not in self.card:
            # In one write, or a busy machine would look like a slow card.
            self.say(f"{ready}No files found.\n\nFile {name} not found.\n")
        else:
            self.say(ready)
            self.say(
                "\nFile transferred.\n"
                if self.send_file(name, self.card[name])
                else "\nTransfer cancelled.\n"
            )

    def send_file(self, name, data):
        link = self.link
        while link.take(1, None) != b"C":
            pass
        link.send(ymodem_packet(0, f"{name}\0{len(data)}".encode()))
        if link.take(1, None) != b"\x06":
            return False
        for number, start in enumerate([*range(0, len(data), 1024), None], 1):
            if link.take(1, None) not in b"\x06C":
                return False
            packet = b"\x04" if start is None else ymodem_packet(number, data[start : start + 1024])
            if self.spoiled_transfers and number == 2:
                self.spoiled_transfers -= 1
                packet = packet[:9] + bytes([packet[9] ^ 1]) + packet[10:]
            link.send(packet)
        link.take(1, None)
        link.send(b"\x04")
        link.take(2, None)
        link.send(ymodem_packet(0, b"") + b"\x18\x18")
        return True
