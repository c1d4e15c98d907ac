"""`tapeio.decode` reuses what it worked out for the table before, which must never show."""

import numpy as np
import pytest

from tapeio.common.errors import TapeError
from tapeio.common.variable import with_values
from tapeio.decoding import Table, Variable
from tapeio.export.assembly import DatasetMaker, WholeTables

COUNTS = np.array([1, 2, 3], np.int16)


def table(**variables):
    return Table("scan", 3, lambda rows: variables)


def loader():
    tables, maker = WholeTables(None), DatasetMaker()
    return lambda table: maker.make(tables.load(table))


def counts(values=COUNTS, dims="scan", **attrs):
    return Variable(dims, values, "counts", **attrs)


@pytest.mark.parametrize(
    "later",
    [
        {"a": counts(COUNTS + 1, _FillValue=2)},
        {"a": counts(_FillValue=3)},
        {"a": counts()},
        {"a": counts(COUNTS.astype(np.int32), _FillValue=2)},
        {"a": counts(dims="channel", _FillValue=2)},
        {"a": counts(_FillValue=2, flag_values=np.array([1, 2]))},
        {"b": counts(_FillValue=2)},
        {"a": counts(_FillValue=2), "latitude": counts()},
    ],
)
@pytest.mark.parametrize("more", [{}, {"flag_values": np.array([1, 3])}])
def test_a_table_is_the_same_after_another_as_alone(later, more):
    load = loader()
    for _ in range(2):
        load(table(a=counts(_FillValue=2, **more)))
    after, alone = load(table(**later)).variables, loader()(table(**later)).variables
    assert after.keys() == alone.keys()
    for name in alone:
        assert after[name].identical(alone[name])
        assert after[name].encoding == alone[name].encoding


def test_neither_the_format_nor_the_user_can_change_the_next_table():
    load, variable = loader(), counts(units="K")
    load(table(a=variable))
    first = load(table(a=variable))["a"]
    first.attrs["units"], first.encoding["dtype"], first[0] = "m", "f4", 9
    second = load(table(a=variable))["a"]
    assert (second.attrs["units"], second.encoding["dtype"], second.values[0]) == ("K", np.int16, 1)
    variable.attrs["units"] = "s"
    assert load(table(a=variable))["a"].attrs["units"] == "s"


@pytest.mark.parametrize("name", ["a", "latitude", "scan"])
def test_each_table_has_its_own_values_coordinates_and_index(name):
    load, steps = loader(), [0, 0, 0, 1, 2, 2]
    datasets = [load(table(b=counts(), **{name: counts(COUNTS + step)})) for step in steps]
    assert [each[name].values[0] - 1 for each in datasets] == steps


def test_shapes_are_checked_in_every_table():
    tables, dims = WholeTables(None), ("scan", "channel")
    tables.load(table(a=counts(np.zeros((3, 2)), dims), b=counts(np.zeros(2), "channel")))
    with pytest.raises(TapeError, match="does not fit its dimensions"):
        tables.load(table(a=counts(np.zeros((3, 4)), dims), b=counts(np.zeros(2), "channel")))


def test_a_variable_made_alike_leaves_its_model_alone():
    model = counts(units="K")
    other = with_values(model, lambda: [7])
    other.attrs["units"] = "m"
    assert (other.dims, other.values.tolist()) == (("scan",), [7])
    assert (model.attrs["units"], model.values.tolist()) == ("K", [1, 2, 3])
