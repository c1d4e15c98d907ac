"""Finding the record length from the data's own period.

Records of one kind look alike, so a byte tends to equal the byte one record later. Every test here sets that against
how often bytes are equal by chance, and gives None unless the difference is plain.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from tapeio.common.arrays import Bytes, Floats, Integers, Mask
from tapeio.containers.runs import in_chunks
from tapeio.image.stream import Stream

# A shorter period is that of the machine's words, not of records.
SHORTEST_PERIOD = 10
_SAMPLE_BYTES = 1 << 17
_FEWEST_RECORDS = 6
_FEWEST_BLOCKS = 16
_FEWEST_MATCHES = 40
# A fraction of the best period is the record if it repeats this well, compared with the best.
_NEARLY = 0.7
_HEADER_BYTES = 64
_HEADERS = 48
_LONGEST_RECORD = 1 << 17


def record_period(stream: Stream) -> int | None:
    """The likely length of the records in a stream's bytes, or None if these show no clear period.

    It reads under a megabyte, whatever the size. Where a record is made of many like frames, the frame may be found.
    """

    def in_middle(size: int) -> int | None:
        return _repeating_length(stream.read(max(0, stream.size - size) // 2, size))

    period = in_middle(_SAMPLE_BYTES)
    period = _length_by_headers(stream, period) or period
    # Long records need a longer sample. On a tape, the blocks show them already.
    return (
        in_middle(3 * _SAMPLE_BYTES)
        if not period and stream.loose and stream.size > _SAMPLE_BYTES
        else period
    )


def period_of_blocks(blocks: Stream) -> int | None:
    """`record_period`, if records of that length could have been written in these blocks."""
    if blocks.loose:
        return record_period(blocks)
    runs = blocks.runs
    runs = runs[:-1] if len(runs) > 1 and runs["count"][-1] == 1 else runs  # the last block may be short
    divisor = math.gcd(*(np.gcd.reduce(some["length"]) for some in in_chunks(runs)))
    if divisor < SHORTEST_PERIOD or not (period := record_period(blocks)):
        return None
    # A multiple of the block length is a cycle of records. Records run on across blocks only if these are alike.
    runs_on = runs["length"].max() == divisor and period % divisor and len(blocks) >= _FEWEST_BLOCKS
    return period if divisor % period == 0 or runs_on else None


def column_length(sample: Bytes, lengths: Sequence[int], card: int) -> int | None:
    """The first of these record lengths that sets the sample's bytes out in columns about as well as any.

    A row of like fields stands in columns at any multiple of their width. That is evidence enough only for a `card`.
    """
    chance = _agreement(sample, 1)
    gains = {n: _agreement(sample, n) - chance for n in lengths if len(sample) >= 2 * n}
    best = max(gains.values(), default=0)
    for length, gain in gains.items():
        # At an unrelated length the columns are shuffled, which shows how much of the gain is luck.
        luck = max(_agreement(sample, int(length * part) | 1) - chance for part in (0.59, 0.71, 0.83))
        if gain >= _NEARLY * best and gain > max(2 * luck, 0.01 * (1 - chance)):
            fields = () if length == card else divisors(length)[1:-1]
            return None if any(_agreement(sample, n) - chance > 0.9 * gain for n in fields) else length
    return None


def _agreement(sample: Bytes, length: int) -> float:
    """How often two bytes in one column are equal, when the sample is cut into rows of this length."""
    rows = sample[: len(sample) // length * length].reshape(-1, length)
    counts = np.bincount((rows + 256 * np.arange(length)).ravel())
    return float(counts @ (counts - 1)) / max(1, rows.size * (len(rows) - 1))


def _repeating_length(sample: Bytes) -> int | None:
    longest = len(sample) // _FEWEST_RECORDS
    if longest < 2 * SHORTEST_PERIOD:
        return None
    shares = _match_shares(sample)[: longest + 1]
    # A peak counts by how far it stands over the other multiples of a word, which repeat in any array of numbers.
    around = [shares[SHORTEST_PERIOD + step : longest - 8 + step] for step in range(-8, 9)]
    peaks = around.pop(8) - reduce(np.maximum, around)
    best = SHORTEST_PERIOD + int(peaks.argmax())
    height = _prominence(sample, best)
    fractions = [lag for lag in divisors(best) if lag >= SHORTEST_PERIOD]
    length = next((lag for lag in fractions if _prominence(sample, lag) >= _NEARLY * height), best)
    # Text has passages that repeat once. Records repeat all along the sample, and at twice their length too.
    parts = np.array_split(sample, 2 if len(sample) < 16 * length else 4)
    holds = all(_prominence(part, lag) > 0.2 * height for part in parts for lag in (length, 2 * length))
    return length if holds and height > 0.02 and height * len(sample) > _FEWEST_MATCHES else None


def _match_shares(sample: Bytes) -> Floats:
    """For every distance at once, roughly the share of bytes that recur at that distance.

    Each byte value becomes a random point on a circle. Equal bytes then add 1 to the autocorrelation, which a
    Fourier transform gives, and unequal ones mostly cancel.
    """
    points = np.exp(2j * np.pi * np.random.default_rng(0).random(256))[sample] * _changes(sample)
    spectrum = np.fft.fft(points, len(sample) * 5 // 4 + 4095 & -4096)
    # The power is real, so the real part of its inverse transform is that of the quicker forward one.
    return np.asarray(np.fft.rfft(spectrum.real**2 + spectrum.imag**2).real / (len(spectrum) * len(sample)))


def _changes(data: Bytes) -> Mask:
    """Which bytes differ from the one before. A run of blanks or zeros repeats at any distance, so only these count."""
    return np.asarray(np.diff(data, prepend=data[..., :1] ^ 1) != 0)


def _prominence(sample: Bytes, lag: int) -> float:
    """The share of bytes that recur at this distance, less the greatest share at a distance close to it."""
    changes = _changes(sample)

    def share(lag: int) -> float:
        matches = (sample[lag:] == sample[:-lag]) & changes[lag:] & changes[:-lag]
        return int(np.count_nonzero(matches)) / max(1, int(np.count_nonzero(changes[lag:])))

    return share(lag) - max(share(lag + step) for step in (-8, -6, -4, -3, -2, -1, 1, 2, 3, 4, 6, 8))


def _length_by_headers(stream: Stream, period: int | None) -> int | None:
    """Find long records that are alike only near their ends. The file must be a whole number of them.

    `period` is one that the bytes show already. If the same header comes at that distance, it is the record's length.
    """

    def steady_columns(starts: Integers) -> int:
        rows = stream.rows(starts - _HEADER_BYTES // 2, _HEADER_BYTES)
        return int(np.count_nonzero((rows[1:] == rows[:-1]).mean(axis=0) > 0.9))

    step = period or 8
    for length in divisors(stream.size):
        if 4 * _HEADER_BYTES <= length <= min(_LONGEST_RECORD, stream.size // 12):
            # These span the file, since a long header of blanks is steady at any length.
            count = stream.size // length
            starts = length * np.arange(1, count, -(-count // _HEADERS))
            steady = steady_columns(starts)
            # Chance is what the bytes show some whole words, or periods, away from there.
            aside = step * np.random.default_rng(0).integers(1, max(2, length // step), len(starts))
            if steady >= 8 and steady >= 8 + 2 * max(
                steady_columns(starts + aside), steady_columns(starts + length // 2)
            ):
                return length
    return None


def divisors(number: int) -> list[int]:
    small = np.arange(1, math.isqrt(number) + 1)
    small = small[number % small == 0]
    return sorted({*small.tolist(), *(number // small).tolist()})
