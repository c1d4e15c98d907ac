"""A model of the Pertec host-protocol firmware and its drive, with the quirks that the firmware's source shows."""

import struct

from tests.drives.reels import MARK

OFFLINE, HARD_ERROR, FILE_MARK, END_OF_TAPE, BLANK, TOO_LONG = 0x80, 0x40, 0x10, 0x08, 0x04, 0x02
BUFFER_BYTES = 32768


def packet(kind, payload=b""):
    return struct.pack("<BI", kind, len(payload)) + payload


class Firmware:
    """`marker` is the index of the first item at the end-of-tape marker. `offline` and `unwritable` are indexes too."""

    def __init__(self, reel=(), marker=10**9, offline=None, unwritable=None, protected=False, blank=BLANK):
        self.reel, self.marker, self.offline, self.unwritable = list(reel), marker, offline, unwritable
        self.protected, self.blank = protected, blank
        self.at, self.stop, self.past_marker, self.commands = 0, 2, False, []

    def __call__(self, link):
        self.link = link
        handlers = {1: self.ping, 2: self.status, 4: self.rewind, 6: self.read, 7: self.skip}
        handlers |= {0x0A: self.set_stop, 0x0E: self.ok, 0x0F: self.stream, 0x10: self.write, 0x11: self.ok}
        while True:
            kind, length = self.header()
            self.commands.append(kind)
            handlers[kind](link.take(length, None))

    def header(self):
        return struct.unpack("<BI", self.link.take(5, None))

    def send(self, kind, payload=b""):
        self.link.send(packet(kind, payload))

    def ping(self, payload):
        self.send(0x88)

    def ok(self, payload=b""):
        self.send(0x80)

    def status(self, payload):
        self.send(0x82, struct.pack("<HI", 0x4400 | 0x200 * self.past_marker | 0x800 * self.protected, 0))

    def move_to(self, index):
        self.at, self.past_marker = index, index > self.marker

    def rewind(self, payload):
        self.move_to(0)
        self.ok()

    def skip(self, payload):
        self.move_to(self.at + struct.unpack("<h", payload)[0])
        self.ok()

    def set_stop(self, payload):
        self.stop = payload[0]
        self.ok()

    def tape_read(self):
        if self.at == self.offline:
            self.offline = None
            return OFFLINE, b""
        if self.at == len(self.reel):
            self.past_marker = self.at >= self.marker
            return END_OF_TAPE if self.past_marker else self.blank, b""
        item = self.reel[self.at]
        self.move_to(self.at + 1)
        flags = END_OF_TAPE * self.past_marker
        return (
            (flags | FILE_MARK, b"")
            if item is MARK
            else (flags | TOO_LONG * (len(item) >= BUFFER_BYTES), item)
        )

    def read(self, payload):
        flags, data = self.tape_read()
        self.send(0x83, struct.pack("<H", flags) + data)

    def stream(self, payload):
        self.ok()
        marks = 0
        while marks < self.stop:
            if self.link.peek(0):
                self.header()  # the host's abort
                break
            flags, data = self.tape_read()
            if flags & (BLANK | END_OF_TAPE):
                break
            marks = marks + 1 if flags & FILE_MARK else 0
            if marks:
                self.send(0x84, b"Filemark hit at %d" % self.at)
            word = struct.pack("<I", len(data) | bool(flags & HARD_ERROR) << 31)
            for part in (word, data, word) if data else (word,):
                self.send(0x85, part)
        self.send(0x85, b"\xff" * 4)
        self.send(0x86, bytes(13))

    def pull(self, count):
        """Image bytes, taken straight from the link: what a chunk has left over is later read as commands."""
        data = b""
        while len(data) < count:
            if not self.available:
                self.send(0x89)
                kind, self.available = self.header()
                if kind != 0x12:
                    return b""
            part = self.link.take(min(self.available, count - len(data)), None)
            data, self.available = data + part, self.available - len(part)
        return data

    def write(self, payload):
        assert payload == b"\1" and not self.protected
        self.ok()
        self.available = begun = 0
        while word := self.pull(4):
            begun += 1
            item = self.pull(int.from_bytes(word, "little")) or MARK
            assert item is MARK or (self.pull(4) == word and 3 <= len(item) <= BUFFER_BYTES)
            if self.at == self.unwritable:
                self.send(0x84, b"Tape write error at block %d." % begun)
                break
            self.reel[self.at : self.at + 1] = [item]  # a 9-track drive erases only as far as it writes
            self.move_to(self.at + 1)
        self.send(0x86, struct.pack("<IIIB", begun, 0, 0, 0))
