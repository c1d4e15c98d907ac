import csv
import io
from decimal import Decimal

import numpy as np
import pytest

from tapeio.common.variable import Exact
from tapeio.export.csv import _lines
from tapeio.export.rows import TableColumn
from tests.decoding.tables import saved, to_csv


def cells(values, places=0):
    column = TableColumn("x", Exact(values, np.zeros(len(values), bool), 38, places), 1, {})
    return [row[0] for row in csv.reader(io.StringIO(_lines([column, column])[0].decode(), newline=""))]


@pytest.mark.parametrize("kind", ["f4", "f8", ">f8"])
@pytest.mark.parametrize("size", [1e-7, 1e-3, 1, 1e4, 1e6, 1e13, 1e20])
def test_floats_are_written_as_python_and_numpy_write_them(kind, size):
    chance = np.random.default_rng(1)
    values = [chance.normal(0, size, 300).round(places) for places in (0, 1, 3, 7, 11, 30)]
    values = np.concatenate([*values, [0, -0.0, np.inf, -np.inf, 1e-4, 0.1]]).astype(kind)
    assert cells(values) == [str(each) for each in (values if kind == "f4" else values.tolist())]


@pytest.mark.parametrize("kind", ["i1", "u1", ">i2", "i4", "u4", "i8", "u8"])
@pytest.mark.parametrize("places", [0, 2, 18])
def test_whole_numbers_and_decimals_keep_every_digit(kind, places):
    bounds = np.iinfo(kind)
    values = [end // 7**power for end in (bounds.min, bounds.max) for power in range(24)]
    assert cells(np.array(values, kind), places) == [f"{Decimal(each).scaleb(-places):f}" for each in values]


def test_texts_come_back():
    texts = ["", "a", " b", 'say "x"', "a\0b", "ÿ東𝄞", "a,b\r\nc", "-5", "+.5", " a=b"]
    assert cells(np.array(texts)) == texts


def test_the_guard_is_counted_and_can_be_undone(tmp_path):
    source = saved(tmp_path, "signs", "=A1\n'=A1\n-5\n+44 20\n\xa0=1\n")
    result = to_csv(source, "--fortran-format", "(A8)")
    assert result.column("field_1") == ["'=A1", "''=A1", "-5", "'+44 20", "'\xa0=1"]
    assert "4 cells" in result.findings["text-guarded"][0]


def test_floats_of_many_digits_are_written_as_python_writes_them():
    chance = np.random.default_rng(2)
    anywhere = 10 ** chance.uniform(-5, 15, 5000)
    edges = np.array([*(10.0**power for power in range(-4, 15)), *(2.0**power for power in range(-14, 47))])
    beside = [np.nextafter(edges, way) for way in (0, np.inf)]
    values = np.concatenate([anywhere, -anywhere.astype("f4"), anywhere.round(), edges, *beside, [0]])
    assert cells(values) == list(map(repr, values.tolist()))
