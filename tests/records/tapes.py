"""Small tapes for the tests, with labels and descriptors spelled out apart from tapeio's own writers."""

import io
import struct

import tapeio
from tapeio import TAPE_MARK, Block
from tapeio.common.findings import Findings
from tapeio.containers.spans import spans_of_items
from tapeio.inspection.records import describe_records
from tapeio.records.writing import with_length_words

MARK = TAPE_MARK


def image(items):
    """A SIMH image."""
    parts = []
    for item in items:
        if item is MARK:
            parts.append(bytes(4))
        else:
            word = struct.pack("<I", len(item) | getattr(item, "bad", False) << 31)
            parts += [word, item, bytes(len(item) % 2), word]
    return b"".join(parts)


def opened(items):
    return tapeio.open(io.BytesIO(image(items)), "simh")


def saved(path, items):
    path.write_bytes(image(items))
    return path


def bad(data):
    return Block(data, bad=True)


def label(text, code="cp037"):
    return text.ljust(80).encode(code)


def first_label(kind, name="DATA", count=0, reel=1, code="cp037"):
    return label(f"{kind}1{name:17}VOL001{reel:04}0001       78021 000000{count:06}", code)


def second_label(kind, form="V0010000200", attribute="R", control=" ", prefix="", code="cp037"):
    return label(f"{kind}2{form:32}{control} {attribute:12}{prefix}", code)


def data_set(blocks, name="DATA", count=None, reel=1, end="EOF", code="cp037", **second):
    count = len(blocks) if count is None else count
    headers = [first_label("HDR", name, 0, reel, code), second_label("HDR", code=code, **second)]
    trailers = [first_label(end, name, count, reel, code), second_label(end, code=code, **second)]
    return [*headers, MARK, *blocks, MARK, *trailers, MARK]


def labelled(blocks, code="cp037", **options):
    return [label("VOL1VOL001", code), *data_set(blocks, code=code, **options), MARK]


WHOLE, FIRST, LAST, MIDDLE = range(4)


def v_block(*segments):
    """Each segment is its data, or its code and data."""
    pairs = [(WHOLE, each) if isinstance(each, bytes) else each for each in segments]
    body = b"".join(struct.pack(">HBB", len(data) + 4, code, 0) + data for code, data in pairs)
    return struct.pack(">HH", len(body) + 4, 0) + body


def with_words(records, framing):
    return b"".join(with_length_words(spans, framing).tobytes() for spans in spans_of_items(records))


def flagged(records):
    return [(bytes(record), record.bad) for record in records]


def surveyed(tape, thorough=True):
    findings = Findings()
    return describe_records(tape, findings, thorough), findings
