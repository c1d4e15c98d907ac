"""Images framed by hand from the documents, so that the readers are not tested against our own writers alone."""

import io
import struct

import tapeio
from tapeio import TAPE_MARK as MARK


def u32(value, order="<"):
    return struct.pack(f"{order}I", value & 0xFFFFFFFF)


def simh_parts(items, pad=True, order="<"):
    for item in items:
        if item is MARK:
            yield bytes(4)
        else:
            word = u32(len(item) | getattr(item, "bad", False) << 31, order)
            yield word + item + bytes(len(item) & pad) + word


def tpc_parts(items, pad=True):
    for item in items:
        yield bytes(2) if item is MARK else struct.pack("<H", len(item)) + item + bytes(len(item) & pad)


def aws_parts(items):
    previous = 0
    for item in items:
        data = b"" if item is MARK else item
        yield struct.pack("<HHBB", len(data), previous, 0x40 if item is MARK else 0xA0, 0) + data
        previous = len(data)


def tif_parts(items, order="<"):
    previous = here = 0
    for item in items:
        data = b"" if item is MARK else item
        yield struct.pack(f"{order}III", item is MARK, previous, here + 12 + len(data)) + data
        previous, here = here, here + 12 + len(data)


def faketape_parts(items):
    previous = 0
    for item in items:
        data = b"" if item is MARK else item
        yield f"{previous:04X}{len(data):04X}{previous ^ len(data):04X}".encode() + data
        previous = len(data)


def p7b_parts(items):
    for item in items:
        yield b"\x8f" if item is MARK else bytes([item[0] | 0x80]) + item[1:]


PARTS = {
    "simh": simh_parts,
    "e11": lambda items: simh_parts(items, pad=False),
    "tpc": tpc_parts,
    "aws": aws_parts,
    "tif": tif_parts,
    "faketape": faketape_parts,
    "p7b": p7b_parts,
}


def image(container, items):
    return b"".join(PARTS[container](items))


def opened(data, container=None):
    return tapeio.open(io.BytesIO(data), container)


def content(items):
    """Blocks and marks in a form in which the bad flag counts."""
    items = items.items() if isinstance(items, tapeio.Tape) else items
    return [item if item is MARK else (bytes(item), getattr(item, "bad", False)) for item in items]
