"""The functions that are offered but not applied, against the guide's tables."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from formats.rut import calibration, housekeeping, known_error_checks
from tapeio import TapeError
from tests.support import shared


def printed(title, until):
    guide = shared("specs/nasa-rp-1112-sbuv-toms-rut.txt").read_text(encoding="utf-8")
    start = guide.index(f"\n{title}\n")
    return guide[start : guide.index(f"\n{until}\n", start)]


@pytest.mark.parametrize(
    ("table", "constants"),
    [
        (2, lambda: [*calibration.sbuv_radiance(1, 2), calibration.sbuv_photometer_radiance(1)]),
        (3, lambda: calibration.toms_radiance(1, 0)),
        (4, lambda: [*calibration.sbuv_irradiance(1, 2), calibration.sbuv_photometer_irradiance(1)]),
        (5, lambda: calibration.toms_irradiance(1, 0)),
    ],
)
def test_constants_are_those_printed(table, constants):
    numbers = re.findall(
        r"([\d.]+)\N{MULTIPLICATION SIGN}10\^\{(-\d)\}", printed(f"Table 2.{table}", f"Table 2.{table + 1}")
    )
    assert_allclose(constants(), [float(f"{digits}e{power}") for digits, power in numbers])


def test_goniometry_is_table_2_6_with_one_sign_mended():
    text = (
        printed("Table 2.6", "Table 2.7")
        .translate(str.maketrans("⁻¹²³⁴⁵⁶", "-123456"))
        .replace(" x 10 ", "e")
    )
    b = np.array([line.split("\t")[1:4] for line in text.splitlines() if line.startswith("b ")], float)
    b[6, 1] *= -1
    x, y = 11.0, 3.0
    terms = np.array([1, x, y, x * x, x * y, y * y, x**3, x * x * y, x * y * y, y**3])
    found = [*calibration.sbuv_goniometry(x, y, [302, 301]), calibration.toms_goniometry(x, y)]
    assert_allclose(found, terms @ b)


def test_the_two_seasons_of_the_goniometry_nearly_agree():
    assert_allclose(
        calibration.sbuv_goniometry(18, 0, [118, 119, 301, 302]), [0.879, 0.881, 0.881, 0.879], atol=5e-4
    )


def test_all_of_table_4_1_is_known():
    times, year = [], None
    for row in re.findall(r"^\d+\t(\d*)\t(\d+)\t(\d+)$", printed("Table 4.1", "5. RUT-S TAPE FORMATS"), re.M):
        year = row[0] or year
        times.append(np.datetime64(year, "s") + np.timedelta64((int(row[1]) - 1) * 86400 + int(row[2]), "s"))
    assert len(times) == 31
    assert known_error_checks.in_table_4_1(np.array(times), 1).all()
    assert not known_error_checks.in_table_4_1(np.array(times) + np.timedelta64(1, "s"), 32).any()


def test_gain_ratios():
    sbuv = calibration.sbuv_irradiance(1, [[1], [2], [3], [7]])[:, 0]
    toms = calibration.toms_irradiance(1, [[0], [1], [2], [3]])[:, 0]
    assert_allclose(sbuv[1:] / sbuv[:-1], [52.42, 80.5, np.nan])
    assert_allclose(toms[1:] / toms[:-1], [6.6, 7.2, 7.2])


def test_misuse_is_a_tape_error():
    with pytest.raises(TapeError, match="12 channels"):
        calibration.sbuv_irradiance(np.ones(5), 2)
    with pytest.raises(TapeError, match="choose from"):
        calibration.toms_counts(1, 1, "d")


def test_supplies_read_their_nominal_values():
    assert housekeeping.telemetry_volts(4000) == 8
    assert housekeeping.thermistor_bias(3290, 10) == pytest.approx(10)
    assert housekeeping.supply_12v(2995, 10) == pytest.approx(12, abs=0.002)
    assert housekeeping.supply_60v(2522, 10) == pytest.approx(60, abs=0.01)
    assert housekeeping.high_voltage(1155, 10) == pytest.approx(916)
    assert housekeeping.chopper_motor_current(2010, 10) == pytest.approx(50)
    assert housekeeping.telemetry_volts(np.uint16(5), np.uint16(10)) == -0.01


@pytest.mark.filterwarnings("error")
def test_a_thermistor_of_30_kilohms_is_at_25_degrees():
    counts = 3280 * 1.3532 * 30 / (30 + 26.87)
    assert housekeeping.temperature(counts + 10, 10, 3290) == pytest.approx(25.01, abs=0.005)
    assert np.isnan(housekeeping.temperature([10, 5, 5000, 50], 10, [3290, 3290, 3290, 10])).all()


def test_goniometry_is_missing_outside_its_fit():
    assert np.isnan(calibration.sbuv_goniometry([90, -30, 0], [0, 0, 20], 100)).all()
    assert np.isnan(calibration.toms_goniometry([-5, 18, 18.1], 0)).tolist() == [False, False, True]
