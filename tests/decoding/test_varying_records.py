"""Records that differ in kind or size, as a user meets them: through the command, and with faults."""

import struct

import pytest
import xarray as xr

import tapeio
from tests.decoding.tables import saved, to_csv
from tests.support import shared

IMPORTS = "from construct import *\nfrom tapeio.layout import *\n"
COUNTED = 'RECORD = Struct("n" / Byte, "v" / Int16ub[this.n])'
PACKETS = """
BODY = Switch(this.kind, {1: "scan" / Struct("a" / Int16ub), 2: "state" / Struct("b" / Int32ub)})
HEADER = Struct("history" / Byte)
RECORD = Struct("kind" / Byte, "size" / Byte, "body" / FixedSized(this.size, BODY))
"""


def decode(folder, content, layout, *options):
    """Bytes make a loose file, and a list of them a tape."""
    if isinstance(content, bytes):
        source, options = saved(folder, "a.dat", content), (*options, "--container", "loose")
    else:
        tapeio.write(source := folder / "a.tap", [*map(tapeio.Block, content), *[tapeio.TAPE_MARK] * 2])
    return to_csv(source, "--layout", saved(folder, "a.py", IMPORTS + layout), *options)


def counted(*counts):
    return [struct.pack(f">B{n}H", n, *range(1, n + 1)) for n in counts]


@pytest.mark.parametrize(
    ("field", "data", "values"),
    [
        ("Flag", b"\2", {"x": "1"}),
        ("Float16b", b"\x3e\0", {"x": "1.5"}),
        ('Enum(Bytes(1), north=b"N")', b"N", {"x": "north"}),
        ('NamedTuple("place", "row column", Byte[2])', b"\1\2", {"x_row": "1", "x_column": "2"}),
        ('Struct(Const(b"A"), "a" / Byte, Const(b"Z"))', b"A\7Z", {"x_a": "7"}),
        ("Prefixed(Byte, GreedyBytes)", b"\1\7", {"x_1": "7"}),
        ('Struct("s" / Byte, "s" / Byte)', b"\1\2", {"x_s_1": "1", "x_s": "2"}),
        (
            'Struct("n" / Byte, "a" / Byte[this.n], "n" / Byte, "b" / Byte[this.n])',
            b"\1\7\2\5\6",
            {"x_n_1": "1", "x_a_1": "7", "x_n": "2", "x_b_1": "5", "x_b_2": "6"},
        ),
    ],
)
def test_rarer_constructs(tmp_path, field, data, values):
    result = decode(tmp_path, data * 3, f'RECORD = Struct("x" / {field})')
    assert (result.findings, result.rows) == ({}, [{**values, "from_bad_block": "0"}] * 3)
    tapeio.decode_to(tmp_path / "a.dat", tmp_path / "netcdf", layout=tmp_path / "a.py", container="loose")


def test_numbers_beside_text_in_a_sequence_stay_numbers(tmp_path):
    decode(tmp_path, b"\7hi\0", 'RECORD = Struct("x" / Sequence(Byte, CString("ascii")))')
    (table,) = tapeio.decode(tmp_path / "a.dat", layout=tmp_path / "a.py", container="loose")
    assert (table.x_1.item(), table.x_2.item()) == (7, "hi")


def test_each_kind_is_a_group_and_an_unknown_one_with_a_length_costs_nothing(tmp_path):
    result = decode(tmp_path, b"\x09" + b"\1\2\0\5" + b"\7\1?" + b"\2\4\0\0\0\6" + b"\1\2\0\7", PACKETS)
    assert (result.status, list(result.findings), result.column("history")[0]) == (0, ["kind-unknown"], "9")
    written = tapeio.decode_to(tmp_path / "a.dat", tmp_path, layout=tmp_path / "a.py", container="loose")
    with xr.open_datatree(*written["outputs"]) as tree:
        numbers = {name: each.record_number.values.tolist() for name, each in tree.children.items()}
        assert numbers == {"scan": [1, 4], "other": [2], "state": [3]}
        assert (tree["scan"].body_a.values.tolist(), tree.attrs["header_history"]) == ([5, 7], 9)
        assert not tree["scan"].from_bad_block.any()


def test_a_layout_that_misfits_every_block_is_refused_with_both_sizes(tmp_path):
    result = decode(tmp_path, [each + b"\1\0" for each in counted(3, 5, 2, 7, 4, 6)], COUNTED)
    assert result.status == 2 and "has 9 bytes, but the layout takes 7" in result.stderr


def test_a_block_whose_records_do_not_add_up_has_them_flagged(tmp_path):
    blocks = [b"".join(counted(2, n)) for n in range(1, 9)]
    blocks[1] = blocks[1][:-1]
    result = decode(tmp_path, blocks, COUNTED)
    assert (result.status, "".join(result.column("from_bad_block"))) == (1, "001" + "0" * 12)


def test_records_may_run_on_across_full_blocks(tmp_path):
    data = b"".join(counted(*range(1, 20)))
    result = decode(tmp_path, [data[at : at + 50] for at in range(0, len(data), 50)], COUNTED)
    assert (result.findings, result.column("n")) == ({}, [str(n) for n in range(1, 20)])


@pytest.mark.parametrize("change", [-2, 1])
def test_constants_regain_step_among_kinds(tmp_path, change):
    layout = """
BODY = Switch(this.kind, {1: Struct("again" / Int16ub), 2: Struct("again" / Int32ub)})
RECORD = Struct(Const(b"\\xfa\\xf3"), "kind" / Byte, "number" / Int16ub, BODY)
"""
    data = b"".join(struct.pack(">HBH" + "HI"[n % 2], 0xFAF3, 1 + n % 2, n, n) for n in range(1, 41))
    for at in range(160, 176, 2):
        source = saved(tmp_path, "a.dat", data[:at] + b"w" * change + data[at + max(-change, 0) :])
        tables = tapeio.decode(source, layout=saved(tmp_path, "a.py", IMPORTS + layout), container="loose")
        sound = [each.isel(record=each.from_bad_block == 0) for each in tables if "again" in each]
        assert all((each.number == each.again).all() for each in sound), at
        assert sum(each.sizes["record"] for each in sound) >= 35, at


def test_the_next_constant_shows_that_a_kind_with_no_case_is_empty(tmp_path):
    layout = 'RECORD = Struct(Const(b"GO"), "kind" / Byte, Switch(this.kind, {1: Struct("a" / Byte)}))'
    result = decode(tmp_path, b"GO\7" + b"GO\1\5" + b"GO\7" + b"GO\1\6", layout)
    assert (result.status, list(result.findings)) == (0, ["kind-unknown"])
    assert result.column("from_bad_block") == ["0", "0"]


def test_one_long_array_among_short_ones_leads_to_frames(tmp_path):
    layout = saved(tmp_path, "a.py", IMPORTS + COUNTED)
    source = saved(tmp_path, "a.dat", b"".join(counted(1)) * 20_000 + b"".join(counted(255)))
    (wide,) = tapeio.decode(source, layout=layout, container="loose")
    (long,) = tapeio.decode(source, layout=layout, container="loose", frame="v")
    assert "--frame v" in wide.attrs["findings"] and long.attrs["findings"] == "[]"
    assert long.v.values.tolist() == [1] * 20_000 + list(range(1, 256))


@pytest.mark.parametrize(
    ("fields", "time"),
    [
        ({"y": "year", "m": "month", "d": "day", "h": "hours"}, "1979-02-03 04:00:00.000"),
        ({"y": "year", "a": "day of year", "b": "ms of day", "c": "K"}, "1979-01-02 00:00:00.003"),
        ({"y": "year", "day": "day", "exposure": "hours", "c": "K"}, "1979-01-02 00:00:00.000"),
    ],
)
def test_a_time_from_several_fields(tmp_path, fields, time):
    members = ", ".join(f"{name!r} / Field(Byte, units={units!r})" for name, units in fields.items())
    assert decode(tmp_path, bytes([79, 2, 3, 4]), f"RECORD = Struct({members})").column("time") == [time]


def test_a_fill_that_an_ibm_float_holds_only_nearly(tmp_path):
    layout = 'RECORD = Struct("x" / Field(IbmFloat32, fill=[-999.9, 9999.9]))'
    assert decode(tmp_path, bytes.fromhex("c33e7e66 44270fe6 41100000"), layout).column("x") == [
        "",
        "",
        "1.0",
    ]


def test_a_part_in_sign_and_magnitude(tmp_path):
    layout = (
        'RECORD = Struct("w" / Field(SixBitWord(36), parts={"x": Part(35, 18, signed="sign-magnitude")}))'
    )
    assert decode(tmp_path, bytes([0o40, 0, 5, 0, 0, 0]), layout).column("x") == ["-5"]


def fault(folder, name, layout, *options):
    source = saved(folder, name.rpartition("/")[2], shared(f"data/faults/{name}").read_bytes())
    return to_csv(source, "--layout", shared(f"data/faults/{name}").with_name(layout), *options)


def test_a_field_gives_each_records_length(tmp_path):
    result = fault(tmp_path, "records/length_field.dat", "length_field.cpy", "--length-field", "LEN")
    assert (result.findings, "".join(result.column("kind"))) == ({}, "SDDSDD")


@pytest.mark.parametrize(
    ("name", "layout", "code", "words"),
    [
        ("records/length_field.dat", "length_field.cpy", "framing-assumed", "several lengths"),
        ("defaults/tables/ten.tap", "short.cpy", "record-length-unknown", "8 bytes"),
        ("defaults/tables/german.tap", "name.cpy", "code-assumed", "national"),
        ("defaults/tables/nul.tap", "name.cpy", "not-text", "NUL"),
    ],
)
def test_a_guess_is_reported(tmp_path, name, layout, code, words):
    assert words in fault(tmp_path, name, layout).findings[code][0]


@pytest.mark.parametrize(
    ("fields", "columns"),
    [
        ('"m/s" / Byte, "m_s" / Byte, "%wet" / Byte', ["m_s_1", "m_s", "field_%wet"]),
        ('"a_b" / Byte, "a" / Struct("b" / Byte, "c" / Byte)', ["a_b_1", "a_b", "a_c"]),
        ('"a" / Struct("b" / Byte), "v" / VarInt, "a_b" / Byte', ["a_1_b", "v", "a_b"]),
        ('"_x" / Struct("a" / Byte), "_y" / Struct("a" / Byte, "b" / Byte)', ["x_1_a", "a", "b"]),
        ('"n/2" / Byte, "n_2" / Byte, "v" / Byte[this["n/2"]]', ["n_2_1", "n_2", "v_1"]),
        ('"a_b" / Byte, Switch(this.a_b, {1: Struct("a" / Struct("b" / Byte, "c" / Byte))})', ["a_b_1", "a_b", "a_c"]),
        ('"r" / Union(0, "s" / Struct("a_b" / Byte, "a" / Struct("b" / Byte, "c" / Byte)))',
         ["r_s_a_b_1", "r_s_a_b", "r_s_a_c"]),
        ('"w" / Field(Byte, parts={"a": Part(3, 0)}), "a" / Byte, "b" / Byte', ["w_a", "a", "b"]),
        ('"a" / Byte, "v" / VarInt, "_w" / Field(Byte, parts={"a": Part(3, 0)})', ["a", "v", "w_a"]),
        ('"p" / (F := Field(Byte, parts={"a": Part(3, 0)})), "v" / VarInt, "q" / F', ["p_a", "v", "q_a"]),
        ('"k" / Byte, Switch(this.k, {1: Struct("w" / Field(Byte, parts={"a": Part(3, 0)})),'
         '2: Struct("a" / Byte)}), "b" / Byte', ["k", "a", "b"]),
    ],
)  # fmt: skip
def test_each_field_gets_a_column_whatever_its_name(tmp_path, fields, columns):
    result = decode(tmp_path, b"\1\2\3" * 2, f"RECORD = Struct({fields})")
    assert result.status == 0, result.stderr
    assert [result.column(name) for name in columns] == [[each] * 2 for each in "123"]
    tapeio.decode_to(tmp_path / "a.dat", output_file=tmp_path / "a.nc", layout=tmp_path / "a.py")


def between_length_words(records, order="<"):
    return b"".join(struct.pack(f"{order}I{len(each)}sI", len(each), each, len(each)) for each in records)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("size", [4, 13, 40])
@pytest.mark.parametrize(
    "layout",
    [
        'RECORD = Struct("x" / Int32ul, Padding(SIZE - 4))',
        'RECORD = Struct("n" / Int32ul, "x" / Int32ul, Padding(SIZE - 4), "m" / Int32ul)',
        'RECORD = Struct(Padding(4), "x" / Int32ul, Padding(SIZE))',
        'RECORD = Struct("n" / Int32sl, "x" / Int32ul, Padding(this.n))',
        'RECORD = Struct(Prefixed(Int32ul, Struct("x" / Int32ul, GreedyBytes)), Padding(4))',
    ],
)
def test_a_layout_may_have_fortrans_length_words_or_not(tmp_path, layout, size, order):
    data = between_length_words(
        (struct.pack(f"{order}I", x).ljust(size, b"\7") for x in range(100, 106)), order
    )
    layout = layout if order == "<" else layout.replace("32ul", "32ub").replace("32sl", "32sb")
    book = saved(tmp_path, "a.py", f"{IMPORTS}SIZE = {size}\n{layout}")
    result = to_csv(saved(tmp_path, "a.dat", data), "--layout", book)
    assert result.status == 0, result.stderr
    assert result.column("x") == [str(x) for x in range(100, 106)]


def test_a_layout_that_is_8_bytes_too_long_is_not_given_the_length_words(tmp_path):
    book = saved(tmp_path, "a.py", IMPORTS + 'RECORD = Struct("x" / Int16ub[24])')
    result = to_csv(saved(tmp_path, "a.dat", between_length_words([bytes(range(40))] * 6)), "--layout", book)
    assert result.status == 2 and "48 bytes" in result.stderr


@pytest.mark.parametrize(
    ("header", "count", "cut", "flag"), [(4, 1, 0, "1"), (4, 9, 0, "1"), (10, 9, 0, "0"), (10, 9, 10, "0")]
)
def test_a_header_that_is_too_short_flags_the_rows_but_a_cut_file_does_not(
    tmp_path, header, count, cut, flag
):
    records = b"".join(struct.pack(">4f", *(1000 + 7.3 * n + k for k in range(4))) for n in range(count))
    layout = f'HEADER = Struct("id" / Int32ub, Padding({header - 4}))\nRECORD = Struct("v" / Float32b[4])'
    result = decode(tmp_path, (b"HEAD" + bytes(6) + records)[: -cut or None], layout)
    assert set(result.column("from_bad_block")) == {flag}
    assert ("records-out-of-step" in result.findings) == (flag == "1")


@pytest.mark.parametrize("tail", ["", ', "v" / VarInt'])
@pytest.mark.parametrize("step", [0.5, 0.1234567, 1.234567e31, 1.234567e-42])
@pytest.mark.parametrize(("kind", "code"), [("Float32", "f"), ("Float64", "d")])
def test_floats_in_the_wrong_byte_order_are_doubted(tmp_path, kind, code, step, tail):
    data = b"".join(struct.pack(f"<{code}", step * n) + bytes(bool(tail)) for n in range(300))
    right, wrong = (
        decode(tmp_path, data, f'RECORD = Struct("x" / {kind}{end}{tail})', "--force") for end in "lb"
    )
    assert "byte-order-doubted" not in right.findings
    assert "byte-order-doubted" in wrong.findings or not 1e-30 < step < 1e30


@pytest.mark.parametrize("tail", ["", ', "v" / VarInt'])
@pytest.mark.parametrize(
    ("bits", "values", "doubted"),
    [
        (16, range(1, 300), True),
        (32, range(1, 30), True),
        (32, range(70000, 70300), True),
        (16, range(0, 65536, 256), False),
        (16, range(-1280, 25600, 256), False),
        (32, range(0, 99999, 256), False),
    ],
)
def test_a_counter_in_the_wrong_byte_order_is_doubted(tmp_path, bits, values, doubted, tail):
    data = b"".join((n % 2**bits).to_bytes(bits // 8, "little") + bytes(bool(tail)) for n in values)
    right, wrong = (
        decode(tmp_path, data, f'RECORD = Struct("x" / Int{bits}s{end}{tail})', "--force") for end in "lb"
    )
    assert "byte-order-doubted" not in right.findings
    assert ("byte-order-doubted" in wrong.findings) == doubted


def test_a_long_header_block_casts_no_doubt_on_the_records(tmp_path):
    layout = 'HEADER = Struct(Padding(3600))\nRECORD = Struct("x" / Byte, Padding(251))'
    result = decode(tmp_path, [b"\7" * 3600, *[b"\1" * 252] * 7], layout)
    assert result.column("x") == ["1"] * 7 and not result.findings
