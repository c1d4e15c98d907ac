import numpy as np
import pytest

from tapeio.common.findings import Place
from tapeio.decoding import Findings, report_gaps, search_records


class Memory:
    def __init__(self, data):
        self.data, self.size, self.bytes_read = np.frombuffer(data, np.uint8), len(data), 0

    def read(self, position, size):
        self.bytes_read += size
        return self.data[position : position + size]

    def place(self, position):
        return Place(position)


def sync_words(data, position, span):
    return [position + at for at in np.flatnonzero((data[:-1] == 0xFA) & (data[1:] == 0xF3)) if at < span]


def with_sync_words(size, positions):
    data = bytearray(size)
    for position in positions:
        data[position : position + 2] = b"\xfa\xf3"
    return Memory(bytes(data))


@pytest.mark.parametrize("window", [None, 64, 8192])
def test_each_record_is_found_once_even_across_the_edge_of_a_window(window):
    positions = [0, 63, 128, 8191, 40960, 49998]
    stream = with_sync_words(50_000, positions)
    assert list(search_records(stream, sync_words, reach=1, window=window)) == positions
    assert list(search_records(stream, sync_words, 63, 40960, reach=1, window=window)) == positions[1:4]


def test_a_near_record_is_found_without_reading_the_rest():
    stream = with_sync_words(1_000_000, [100])
    assert next(search_records(stream, sync_words, reach=1)) == 100
    assert stream.bytes_read < 10_000


def test_each_gap_that_is_not_empty_gets_a_finding():
    findings = Findings()
    report_gaps(Memory(b""), findings, np.array([0, 10, 20]), np.array([1, 10, 2020]))
    report_gaps(Memory(b""), findings, 7, 9, "{size} of noise", code="trailing-bytes", severity="warning")
    assert [(each.severity, each.code, each.message, each.offset) for each in findings] == [
        ("error", "bytes-skipped", "no whole record is in the next 1 byte", 0),
        ("error", "bytes-skipped", "no whole record is in the next 2,000 bytes", 20),
        ("warning", "trailing-bytes", "2 bytes of noise", 7),
    ]
