"""Whatever construct can parse, tapeio decodes to the same values."""

import io
import itertools
import random

import construct as c
import numpy as np
import pytest
from construct import this
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

from tapeio.common.variable import exact_of
from tapeio.decoding import Reading, Stream, layout_format
from tapeio.layout import IbmFloat32, Text

NUMBERS = [c.Byte, c.Int8sb, c.Int16ub, c.Int16sl, c.Int24ub, c.Int32ul, c.Int64sb, c.Float32b, IbmFloat32]
PLAIN = [
    *NUMBERS,
    c.Bytes(3),
    c.Int16ub[2],
    c.Enum(c.Byte, one=1, two=2),
    c.BitStruct("high" / c.Nibble, "low" / c.BitsInteger(4, signed=True)),
    c.Bitwise(c.Struct("v" / c.BitsInteger(3), c.Padding(1))[2]),
    c.Bitwise(c.Padded(4, c.BitsInteger(3))[4]),
    c.ByteSwapped(IbmFloat32),
    c.ByteSwapped(c.Struct("p" / c.Byte, "q" / c.Int16ub[2], "r" / c.Int24ub)),
    c.ByteSwapped(c.BitStruct("p" / c.BitsInteger(5), "q" / c.BitsInteger(11))),
    c.BitsSwapped(c.Int16ub),
    c.VarInt,
    c.Tell,
    c.Pointer(0, c.Byte),
    c.Peek(c.Byte),
    c.ExprAdapter(c.Byte, c.obj_ * 2.5, c.obj_),
    c.NullTerminated(c.GreedyBytes),
    c.RepeatUntil(c.obj_ == 0, c.Byte),
    c.PrefixedArray(c.Byte, c.Int16ub),
    c.Prefixed(c.Byte, c.GreedyBytes),
    c.Prefixed(c.Byte, c.GreedyRange(c.Int16ub)),
    c.Prefixed(c.VarInt, c.GreedyRange(c.Struct("p" / c.Byte, c.Check(this.p < 3)))),
    c.Sequence(c.Byte, c.Int16ub),
    c.Union(0, "p" / c.Int16ub, "q" / c.Byte),
    c.Optional(c.Struct(c.Const(b"\1"), "p" / c.Byte)),
    c.Bytes(this.n),
    c.Computed(this.n * 2**40 - 1),
    c.Computed(lambda context: f"n is {context.n}"),
    c.Computed(this._root.n / 4),
    c.Bitwise(c.Nibble[this.n * 2]),
]


def struct_of(members):
    return c.Struct("n" / c.Byte, *(f"f{index}" / each for index, each in enumerate(members)))


def around(inner):
    structs = st.lists(inner, max_size=3).map(struct_of)
    numbers = st.sampled_from(NUMBERS[:6])
    counts = st.sampled_from([2, this.n, this.n % 2 + 1, lambda context: context["n"] // 2])
    return st.one_of(
        structs,
        st.builds(c.Array, counts, inner),
        st.builds(c.If, st.sampled_from([this.n, this.n > 1, ~(this.n == 2)]), inner),
        st.builds(c.IfThenElse, st.just(this.n == 1), numbers, numbers),
        st.builds(lambda a, b: c.Switch(this.n, {0: a, 1: b, 2: a}, c.Struct()), structs, structs),
        st.builds(
            lambda a, b: c.Select(c.Struct(c.Const(b"\0"), "a" / a), c.Struct("b" / b)), structs, structs
        ),
        st.builds(c.Aligned, st.just(4), inner),
        st.builds(c.Padded, st.just(this.n + 40), inner),
        st.builds(c.FixedSized, st.just(40), inner),
        st.builds(lambda a: c.Struct("n" / c.Byte, c.StopIf(this.n == 1), "a" / a), inner),
        st.builds(lambda a: c.Struct("h" / a, "n" / c.Computed(this.h.n), "a" / c.Byte[this.h.n]), structs),
    )


RECORDS = st.lists(st.recursive(st.sampled_from(PLAIN), around, max_leaves=5), max_size=4).map(struct_of)


def flat(value, name="", index=()):
    if isinstance(value, dict):
        for key, member in dict.items(value):
            if key != "_io":
                yield from flat(member, f"{name}_{key}".lstrip("_"), index)
    elif isinstance(value, list | bytes):
        for place, element in enumerate(value):
            yield from flat(element, name, (*index, place))
    elif value is not None and value == value:
        yield (name, stripped(index)), getattr(value, "intvalue", value)


def stripped(index):
    """A value that shares its name with an array is that array's first element."""
    return tuple(itertools.dropwhile(lambda each: each == 0, index[::-1]))[::-1]


def decoded(record, stream, step):
    """The values of each record, by its number, read `step` rows at a time."""
    reading = Reading({})
    (product,) = layout_format("test", record).read([stream], reading)
    assert not product.findings.has_errors, list(product.findings)
    found = {}
    for table in product.tables.values():
        forms = set()
        for first in range(0, table.length, step):
            rows = slice(first, min(first + step, table.length))
            variables = dict(table.read(rows))
            assert not variables.pop("from_bad_block").values.any()
            numbers = variables.pop("record_number").values - 1 if product.groups else range(first, rows.stop)
            found |= {number: {} for number in numbers}
            for name, variable in variables.items():
                values, missing, *_ = exact_of(variable)
                for row, *index in np.argwhere(~missing).tolist():
                    found[numbers[row]][name, stripped(index)] = values[row, *index].item()
            forms.add(
                str(
                    [
                        (name, each.values.shape[1:], each.values.dtype.kind)
                        for name, each in variables.items()
                    ]
                )
            )
        assert len(forms) == 1
    return [found[number] for number in range(len(found))]


def alike(ours, theirs):
    """Where one name is a text in some records and a number in others, the column is text."""
    return ours == theirs or (isinstance(ours, str) and float(ours) == float(theirs)) or ours == float(theirs)


@pytest.mark.parametrize("loose", [True, False])
@settings(max_examples=80, deadline=None, phases=[Phase.generate])
@given(record=RECORDS, seed=st.integers(0, 999), step=st.sampled_from([1, 5, 100]))
def test_the_values_are_those_of_construct(loose, record, seed, step):
    chance, blocks, expected = random.Random(seed), [], []
    for _ in range(12):
        data = io.BytesIO(bytes(chance.choices(range(4), k=900)))
        try:
            parsed = record.parse_stream(data)
        except c.ConstructError:
            continue
        block = data.getvalue()[: data.tell()]
        if dict(flat(record.parse(block))) == dict(flat(parsed)):  # it did not look past its own end
            blocks.append(block)
            expected.append(dict(flat(parsed)))
    assume(blocks)
    if loose:  # nor may a record be tempted by the start of the next
        assume(expected == [dict(flat(record.parse(b"".join(blocks[n:])))) for n in range(len(blocks))])
    stream = Stream.from_records([b"".join(blocks)] if loose else blocks, loose=loose)
    for ours, theirs in zip(decoded(record, stream, step), expected, strict=True):
        assert ours.keys() == theirs.keys()
        assert all(alike(ours[key], theirs[key]) for key in theirs), (ours, theirs)


def test_text_of_a_length_that_the_record_gives():
    record = c.Struct("n" / c.Byte, "a" / Text(this.n, "ascii"), "b" / c.CString("utf8"))
    stream = Stream.from_records([b"\2hiyes\0\0\xc3\x98\0"], loose=True)
    assert [(each["a", ()], each["b", ()]) for each in decoded(record, stream, 9)] == [
        ("hi", "yes"),
        ("", "Ø"),
    ]
