import io
import sys
import warnings

import numpy as np
import pytest
from construct import Float64b, Int16sb, Int32ub, Struct
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from PIL import Image

import tapeio
from tapeio.decoding import layout_format
from tapeio.decoding.contents import Contents
from tapeio.layout import Field
from tapeio.views import figure as drawing
from tapeio.views import look as looking
from tapeio.views.figure import DAMAGED, DOUBTED
from tapeio.views.globe import coastlines, footprints, western_edge
from tapeio.views.netcdf_input import stored_dataset
from tests.support import FIXTURES, run, shared
from tests.views import scanner
from tests.views.data import DATA_FIXTURES


def look_at(path, *choice, format=None, **keywords):
    with tapeio.open(path) as tape:
        return looking.look_at(list(Contents([tape], format)), *choice, **keywords)


def pixels(figure):
    drawing.save(figure, file := io.BytesIO(), dpi=80)
    return np.asarray(Image.open(file).convert("RGB"))


def where(picture, colour):
    """The rows and columns that have a colour, the legend aside."""
    return np.nonzero(
        (picture[: -len(picture) // 12] == np.rint(np.multiply(to_rgb(colour), 255))).all(axis=-1)
    )


@pytest.mark.parametrize("path", DATA_FIXTURES)
def test_every_fixture_has_a_labelled_quick_look(path):
    look = look_at(path)
    figure, attrs = drawing.draw(look), look.choice.dataset.product.attrs
    assert f"{attrs['instrument']}: " in figure.texts[0].get_text()
    assert np.ptp(look.sound_values) > 0
    assert figure.axes[0].get_xlabel() and figure.axes[0].get_ylabel()
    assert bool(figure.axes[0].images) == (attrs["instrument"] not in ("SCR", "SBUV"))


@pytest.mark.parametrize(
    ("file", "variable", "channel", "name", "picked"),
    [
        ("avhrr_gac.tap", None, None, "brightness_temperature_4", {}),
        ("avhrr_gac.tap", None, "5", "brightness_temperature_5", {}),
        ("avhrr_gac.tap", None, "1", "reflectance_1", {}),
        ("avhrr_gac.tap", "reflectance", "2", "reflectance_2", {}),
        ("avhrr_gac.tap", "brightness_temperature", None, "brightness_temperature_4", {}),
        ("avhrr_gac.tap", "reflectance", None, "reflectance_1", {}),
        ("avhrr_gac.tap", "counts", "03", "counts", {"channel": 2}),
        ("nimbus5_scr.tap", None, None, "radiance_c4", {}),
        ("avhrr_gac.tap", "reflectance_2", "2", "reflectance_2", {}),
        ("avhrr_gac.tap", "counts", "3", "counts", {"channel": 2}),
        ("hirs2_selected.l1b", "radiance", "8", "radiance", {"channel": 8}),
        ("nimbus5_scr.tap", None, "B1", "radiance_b1", {}),
        ("nimbus7_rut_s.tap", "step_scan/radiance", "12", "radiance", {"channel": 11}),
    ],
)
def test_it_draws_the_numbers_that_decode_gives(file, variable, channel, name, picked):
    decoded = next(tapeio.decode(FIXTURES / file))[name]
    expected = decoded.sel(picked) if file == "hirs2_selected.l1b" else decoded.isel(picked)
    axes = drawing.draw(look_at(FIXTURES / file, variable, channel)).axes[0]
    drawn = axes.images[0].get_array().filled(np.nan) if axes.images else axes.lines[0].get_ydata()
    np.testing.assert_array_equal(drawn[np.isfinite(drawn)], expected.values[np.isfinite(expected.values)])


def test_one_flagged_scan_of_thousands_shows_where_it_is(tmp_path):
    clean = look_at(scanner.write_tape(tmp_path / "clean.tap", 5000), format=scanner.SCANNER)
    assert not len(where(pixels(drawing.draw(clean)), DAMAGED)[0])
    look = look_at(scanner.write_tape(tmp_path / "bad.tap", 5000, bad=[1001]), format=scanner.SCANNER)
    assert look.step > 1 and 1001 % look.step
    figure = drawing.draw(look)
    picture = pixels(figure)
    box = figure.axes[0].get_position()
    along = (where(picture, DAMAGED)[1].mean() / picture.shape[1] - box.x0) / box.width
    assert along == pytest.approx(0.2, abs=0.01)
    assert figure.axes[0].xaxis.get_major_formatter()(1004) == "1,004\n11:55:21"
    assert figure.legends[0].get_texts()[0].get_text().startswith("1 scan from a bad block")
    assert len(where(pixels(drawing.draw(look, as_map=True)), DAMAGED)[0])


def test_a_scan_that_its_own_flags_condemn_shows():
    look = look_at(shared("data/noaa/hrpt_little_endian.l1b"))
    assert look.doubted[0] and not look.damaged.any()
    assert len(where(pixels(drawing.draw(look)), DOUBTED)[0])


@pytest.mark.parametrize("name", ["avhrr_gac.tap", "hirs2.l1b", "nimbus7_rut_s.tap"])
def test_a_netcdf_file_gives_the_same_look_as_its_tape(name, tmp_path):
    run("decode", FIXTURES / name, "--dataset", 1, "-o", tmp_path)
    (path,) = tmp_path.glob("*.nc")
    assert run("plot", path, "--map", "-o", tmp_path / "map.png").exit_code == 0
    with tapeio.open(path) as tape:
        stored, direct = looking.look_at([stored_dataset(tape)]), look_at(FIXTURES / name)
    assert drawing.headline(stored) == drawing.headline(direct)
    for field in ("values", "time", "latitude", "doubted"):
        np.testing.assert_array_equal(getattr(stored, field), getattr(direct, field))


@pytest.mark.parametrize("degrees", [360, 60, 10])
def test_coastlines_pass_gibraltar_and_cross_no_ocean(degrees):
    lines = coastlines(degrees)
    assert np.hypot(*(np.concatenate(lines) - (-5.6, 36.0)).T).min() < 0.5
    assert max(np.abs(np.diff(line[:, 1])).max() for line in lines) < 12


def test_a_flagged_record_is_not_stretched_over_a_gap():
    record = Struct("time" / Field(Int32ub, units="days since 1970-01-01"), "value" / Int16sb)
    data = b"".join(record.build({"time": day, "value": day}) for day in [*range(10), *range(30, 40)])
    format = layout_format("daily", record, check=lambda columns: columns["value"] != 9)
    with tapeio.open(io.BytesIO(data), "loose") as tape:
        axes = drawing.draw(looking.look_at(list(Contents([tape], format)))).axes[0]
    assert {(band.get_x(), band.get_width()) for band in axes.patches} == {(8.5, 1)}


def test_a_long_heading_fits():
    figure = drawing.draw(look_at(FIXTURES / "msu.l1b"), title="Reel 17 of box 3. " * 20, scale=0.8)
    inked = np.flatnonzero((pixels(figure)[:25] < 128).any(axis=(0, 2)))
    assert 580 < inked.max() < 635  # of 640


def test_the_map_keeps_a_swath_whole_across_the_date_line(tmp_path):
    look = look_at(scanner.write_tape(tmp_path / "a.tap", 50), format=scanner.SCANNER, as_map=True)
    assert look.longitude.min() == -180 and look.longitude.max() == 179
    left, right = drawing.draw(look, as_map=True).axes[0].get_xlim()
    assert 170 < left < 175 and 186 < right < 190


def test_a_junk_position_does_not_widen_the_map(tmp_path):
    look = look_at(scanner.write_tape(tmp_path / "a.tap", 50), format=scanner.SCANNER, as_map=True)
    limits = drawing.draw(look, as_map=True).axes[0].axis()
    look.latitude[20, 5], look.longitude[20, 5] = -70, 3
    assert drawing.draw(look, as_map=True).axes[0].axis() == limits


def test_footprints_do_not_bridge_a_gap_or_reach_a_junk_position():
    latitude, longitude = np.meshgrid([0.0, 1, 2, 30, 31, 32], np.arange(8.0) / 2, indexing="ij")
    longitude[4, 7] = 80
    _, corners, drawable = footprints(latitude, longitude, western_edge(longitude))
    assert np.abs(corners[:, 3].reshape(6, 2) - latitude[:, 3:4]).max() < 0.6
    assert drawable[:4].all() and not drawable[4, 7]


def test_unevenly_spaced_scans_leave_no_pinholes():
    latitude, longitude = np.meshgrid([0.0, 1, 2.3, 3.1, 4.2], np.arange(8.0) / 2, indexing="ij")
    _, corners, _ = footprints(latitude, longitude, -180)
    np.testing.assert_array_equal(corners[1:-1:2], corners[2::2])


ODD = Struct(
    "time" / Field(Int32ub, units="seconds since 1970-01-01", fill=0),
    "latitude" / Field(Int16sb[2], units="degrees_north", scale=0.01, dims=["pixel"]),
    "longitude" / Field(Int16sb[2], units="degrees_east", scale=0.01, dims=["pixel"]),
    "image" / Field(Float64b[2], "costs $5 or $\\frac{ \x1b[0m \u6f22", dims=["pixel"]),
    "series" / Float64b,
)


@settings(max_examples=10)
@given(
    records=st.lists(st.binary(min_size=ODD.sizeof(), max_size=ODD.sizeof()), min_size=1, max_size=4),
    view=st.sampled_from([("image", False), ("image", True), ("series", False), ("series", True)]),
)
def test_any_numbers_can_be_drawn_quietly(records, view):
    variable, as_map = view
    with tapeio.open(io.BytesIO(b"".join(records)), "loose") as tape, warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            look = looking.look_at(list(Contents([tape], layout_format("odd", ODD))), variable, as_map=as_map)
        except tapeio.TapeError as error:
            assert "gives no positions" in str(error)
        else:
            assert pixels(drawing.draw(look, as_map=as_map)).min() < 255


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["avhrr_gac.tap", "--variable", "reflectence_1"], "choose from reflectance_1"),
        (["avhrr_gac.tap", "--variable", "time"], "no variable 'time' that can be drawn"),
        (["avhrr_gac.tap", "--channel", "9"], "no channel 9; choose from 1, 2, 3"),
        (["avhrr_gac.tap", "--variable", "reflectance_1", "--channel", "2"], "has no channel 2"),
        (["nimbus5_scr.tap", "--channel", "1"], "radiance has no channel 1; choose from b1, b2"),
        (["tovs.tap", "--dataset", "4"], "no data set '4'; choose from 1"),
        (["labelled.aws"], "no data format"),
    ],
)
def test_a_wrong_choice_is_explained_and_leaves_nothing(arguments, message, tmp_path):
    result = run("plot", FIXTURES / arguments[0], *arguments[1:], "-o", tmp_path / "look.png")
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert message in result.stderr


def test_outputs(tmp_path):
    arguments = ("plot", FIXTURES / "tovs.tap", "--dataset", 2, "-o", path := tmp_path / "look.svg")
    assert run(*arguments).exit_code == 0
    first = path.read_bytes()
    assert b"<svg" in first and b"NOAA-11 MSU" in first
    assert run(*arguments).exit_code == 2
    assert run("plot", FIXTURES / "nimbus7_rut_s.tap", "-o", tmp_path / "look.png").exit_code == 0
    assert Image.open(tmp_path / "look.png").format == "PNG"
    assert run(*arguments, "--force").exit_code == 0
    assert path.read_bytes() == first


def test_without_matplotlib(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    monkeypatch.delitem(sys.modules, "tapeio.views.figure")
    monkeypatch.delattr("tapeio.views.figure")
    result = run("plot", FIXTURES / "msu.l1b", "-o", tmp_path / "look.png")
    assert result.exit_code == 2 and "`plot` extra" in result.stderr
    assert run("report", FIXTURES / "msu.l1b", "-o", tmp_path / "page.html").exit_code == 0
    assert "no quick looks" in (tmp_path / "page.html").read_text()
