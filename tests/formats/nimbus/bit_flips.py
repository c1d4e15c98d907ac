"""Seeded trials: flip one bit in the time or the place of one to three records, and see what is doubted.

For a larger trial than the tests make: python -m tests.formats.nimbus.bit_flips 1000
"""

import random
import sys
from collections import Counter
from functools import cache

import numpy as np

import tapeio
from formats.rut import RUT_S, RUT_T, sbuv_layout, toms_layout
from formats.scr import SCR
from formats.scr.envelope_layout import PACKINGS, seal
from tapeio.decoding import Reading, Stream
from tests.support import FIXTURES

FAR_SECONDS, FAR_KM = 2, 50
PLACES = ("{}", "subsatellite_{}", "{}_end")


class RutOrbit:
    def __init__(self, format, fixture, layout, per_block, scans_per_record, place_offsets):
        self.format, self.fixture, self.files = format, fixture, slice(1, 2)
        self.layout, self.per_block, self.scans_per_record = layout, per_block, scans_per_record
        self.place_offsets = place_offsets

    def choose_bit(self, generator):
        if generator.random() < 0.5:
            name, size = generator.choice([("day_of_year", 2), ("seconds_of_day", 4), ("seconds_of_day", 4)])
            return self.layout.offset_of(name) + generator.randrange(size), generator.randrange(8)
        return generator.choice(self.place_offsets(generator)) + generator.randrange(4), generator.randrange(
            8
        )

    def flip(self, files, record, offset, bit):
        block, place = divmod(record + 1, self.per_block)
        files[0][block][place * self.layout.size + offset] ^= 1 << bit


class ScrOrbit:
    format, fixture, files, scans_per_record = SCR, "nimbus5_scr.tap", slice(1, 4), 1

    def choose_bit(self, generator):
        return generator.randrange(13, 18), generator.randrange(12)

    def flip(self, files, frame, word, bit):
        """The checksum is made right again, as if the bit had flipped before Oxford wrote the tape."""
        packing, (record, place) = PACKINGS["6-bit-parity"], divmod(frame, 10)
        words = packing.unpack(np.frombuffer(files[1][record + 1], np.uint8))
        words[186 * place + word] ^= 1 << bit
        files[1][record + 1] = packing.pack(seal(words[3], words[4], words[5:-2], words[-2]))


ORBITS = {
    "rut-s": RutOrbit(RUT_S, "nimbus7_rut_s.tap", sbuv_layout.STEP_SCAN, 20, 1, lambda _: [24, 36, 52]),
    "rut-t": RutOrbit(
        RUT_T,
        "nimbus7_rut_t.tap",
        toms_layout.DATA,
        6,
        2,
        lambda generator: [28, 48 + 36 * generator.randrange(70)],
    ),
    "scr": ScrOrbit(),
}


@cache
def sound_files(orbit):
    with tapeio.open(FIXTURES / orbit.fixture) as tape:
        return [[bytes(block) for block in file.blocks] for file in list(tape.files)[orbit.files]]


def decoded(orbit, files):
    """The times, the places as unit vectors, and whether each scan is doubted."""
    options = {option.name: option.default for option in orbit.format.options} | {"keep_doubtful": True}
    (product,) = orbit.format.read([Stream.from_records(file) for file in files], Reading(options))
    table = product.groups.get("step_scan", product.table)
    variables = table.read(slice(0, table.length))
    north, east = (
        np.radians(
            np.column_stack(
                [variables[name].values for place in PLACES if (name := place.format(angle)) in variables]
            )
        )
        for angle in ("latitude", "longitude")
    )
    points = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return variables["time"].values, points, variables["doubt_flags"].values != 0


def trials(name, count, seed=15):
    """Count the trials that put a value `far` off, those that `missed` its scan, and those that `blamed` others."""
    orbit, generator, tally = ORBITS[name], random.Random(seed), Counter()
    true_times, true_points, _ = decoded(orbit, sound_files(orbit))
    records = len(true_times) // orbit.scans_per_record
    for _ in range(count):
        length = generator.randint(1, 3)
        # A fifth of the trials are at an end of the orbit, where neighbours are fewest.
        at_end = generator.random() < 0.2
        first = generator.choice([0, records - length]) if at_end else generator.randrange(records - length)
        files = [[bytearray(block) for block in file] for file in sound_files(orbit)]
        bit = orbit.choose_bit(generator)
        for record in range(first, first + length):
            orbit.flip(files, record, *bit)
        times, points, doubted = decoded(orbit, files)
        if len(times) != len(true_times):
            tally["lost a record"] += 1
            continue
        far = ~(abs(times - true_times) <= np.timedelta64(FAR_SECONDS, "s"))
        far |= ~(6371 * np.linalg.norm(points - true_points, axis=0) <= FAR_KM).all(axis=1)
        distance = abs(np.arange(len(far)) // orbit.scans_per_record - (first + (length - 1) / 2))
        tally["far"] += int(far.any())
        tally["missed"] += int((far & ~doubted).any())
        tally["blamed"] += int((doubted & (distance > (length + 1) / 2)).any())
    return tally


if __name__ == "__main__":
    for name in ORBITS:
        print(name, dict(trials(name, int(sys.argv[1]))))
