"""SCR tapes put together word by word from Memorandum 77.1, with nothing from the package's writer or layouts."""

import numpy as np

from formats.scr import SCR
from tapeio.containers.items import Record
from tapeio.decoding import Reading, Stream

PACKINGS = ["6-bit-parity", "6-bit", "12-bit", "16-bit-little", "16-bit-big"]
CALIBRATION = list(range(1000, 1080))
HOUSEKEEPING = list(range(2000, 2132))


def ones_complement_sum(words):
    total = 0
    for word in words:
        total += word
        if total > 0o7777:
            total -= 0o7777
    return total


def record(number, identifier, body, mark=0o4421):
    words = [0o7106, 0o7106, len(body) + 7, number, identifier, *body, mark]
    return [*words, ones_complement_sum(words)]


def changed(words, changes):
    """A record with other words, and the checksum right again."""
    words = [changes.get(index, word) for index, word in enumerate(words[:-1])]
    return [*words, ones_complement_sum(words)]


def double(value):
    return [value // 4096, value % 4096]


def frame(changes=None, *, orbit=5000, day=100, seconds=0):
    """A major frame. `changes` go by the memorandum's word numbers, 8 to 193."""
    words = dict.fromkeys(range(8, 194), 0) | dict.fromkeys(range(26, 75), 800) | {13: day, 25: 1}
    words[9], words[10] = double(orbit)
    words[14], words[15] = double(seconds)
    return list((words | (changes or {})).values())


def frames(count, orbit=5000, start=0):
    return [frame(orbit=orbit, seconds=start + 16 * index) for index in range(count)]


def orbit_file(major_frames, recorder=0):
    first, last = (major_frames[0], major_frames[-1]) if major_frames else (frame(), frame())
    entry = [*first[1:3], recorder, len(major_frames), *first[5:8], *last[5:8], 21, 22, 23]
    records = [record(1, 0o5204, [*entry, 44, *HOUSEKEEPING])]
    for start in range(0, len(major_frames), 10):
        some = major_frames[start : start + 10]
        words = [word for each in some for word in each]
        records.append(record(len(records) + 1, 0o5205, [len(some), 186, 0, *words]))
    return [*records, record(len(records) + 1, 0o5206, [], 0o5252)]


def tape(*days):
    """The files of a tape, each a list of records. A day is (year, day, its orbit files)."""
    summary, files = [record(1, 0o5200, [len(days)])], []
    for year, day, orbits in days:
        entries = [word for orbit in orbits for word in orbit[0][5:18]]
        head = [day, year, *double(sum(orbit[0][8] for orbit in orbits)), 11, 12, 13, len(orbits)]
        summary.append(record(len(summary) + 1, 0o5201, head + entries))
        files += [[record(1, 0o5202, head + CALIBRATION, 0o5225)], *orbits, [record(1, 0o5207, [], 0o5225)]]
    summary.append(record(len(summary) + 1, 0o5202, [], 0o5252))
    return [summary, *files, list(summary)]


def one_orbit(major_frames, year=73, day=101):
    return tape((year, day, [orbit_file(major_frames)]))


def two_days():
    """Files: 0 summary, 1 day header, 2 and 3 orbits, 4 end of day, 5 day header, 6 orbit, 7 end, 8 summary."""
    first = [orbit_file(frames(35, 5000)), orbit_file(frames(20, 5001, 7000))]
    return tape((73, 101, first), (73, 102, [orbit_file(frames(12, 5002, 14000))]))


def pack(words, packing="6-bit-parity"):
    if packing == "12-bit":
        digits = "".join(f"{word:03x}" for word in words)
        return bytes.fromhex(digits + "0" * (len(digits) % 2))
    if packing.startswith("16-bit"):
        return b"".join(word.to_bytes(2, packing.removeprefix("16-bit-")) for word in words)
    characters = [half for word in words for half in divmod(word, 64)]
    if packing == "6-bit-parity":
        characters = [character | (character.bit_count() % 2 == 0) << 6 for character in characters]
    return bytes(characters)


def blocks(files, packing="6-bit-parity"):
    """Files of blocks. A record that is bytes already stays as it is."""
    return [[each if isinstance(each, bytes) else pack(each, packing) for each in file] for file in files]


def simh(files, packing="6-bit-parity"):
    image = bytearray()
    for file in blocks(files, packing):
        for block in file:
            length = (len(block) | getattr(block, "bad", False) << 31).to_bytes(4, "little")
            image += length + block + bytes(len(block) % 2) + length
        image += bytes(4)
    return bytes(image + bytes(4))


def bad(data):
    return Record(data, bad=True)


class Result:
    """What the format makes of streams: `orbits` as arrays by name, their `attrs`, and all the `findings`."""

    def __init__(self, streams, **options):
        reading = Reading({option.name: option.default for option in SCR.options} | options)
        products = list(SCR.read(streams, reading))
        self.details = reading.details.get("scr")
        self.attrs = [product.attrs for product in products]
        self.findings = [*reading.findings, *(each for product in products for each in product.findings)]
        self.codes = sorted({finding.code for finding in self.findings})
        self.tables = [product.table for product in products]
        self.orbits = [
            {name: variable.values for name, variable in table.read(slice(0, table.length)).items()}
            for table in self.tables
        ]
        self.counts = [table.length for table in self.tables]
        self.flagged = [np.flatnonzero(orbit["from_bad_block"]).tolist() for orbit in self.orbits]


def streams(files, packing="6-bit-parity", loose=False, source="reel"):
    packed = blocks(files, packing)
    if loose:
        return [Stream.from_records([b"".join(b"".join(file) for file in packed)], loose=True, source=source)]
    return [Stream.from_records(file, file=number, source=source) for number, file in enumerate(packed, 1)]


def read(files, packing="6-bit-parity", loose=False, **options):
    return Result(streams(files, packing, loose), **options)


def decode_frames(*major_frames, **date):
    return read(one_orbit(list(major_frames), **date)).orbits[0]
