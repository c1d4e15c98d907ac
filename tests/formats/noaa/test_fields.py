"""Times, the TBM header and the Planck function."""

import numpy as np
import pytest

from formats.noaa.planck import KLM_PLANCK, POD_PLANCK
from formats.noaa.tbm import Tbm, build_tbm
from formats.noaa.times import as_datetime, epoch_ms, time_code_ms

NAME = "NSS.GHRR.TN.D80003.S1147.E1332.B0630506.GC"


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("a003 0287838d", "1980-01-03T11:47:15.469"),
        ("a003 fa87838d", "1980-01-03T11:47:15.469"),  # the five unused bits are set
        ("016e 05265bff", "2000-12-31T23:59:59.999"),
        ("c76e 00000000", "NaT"),  # 1999 has no day 366
        ("a000 00000000", "NaT"),
        ("a003 05265c00", "NaT"),
    ],
)
def test_time_codes(code, expected):
    assert str(as_datetime(time_code_ms(np.frombuffer(bytes.fromhex(code), np.uint8)))) == expected


def test_years_outside_the_satellite_age_are_no_time():
    assert np.isnan(epoch_ms([1949, 1950, 2100, 2101, 65535], 1, 0)).tolist() == [
        True,
        False,
        False,
        True,
        True,
    ]


@pytest.mark.parametrize("code", ["ascii", "cp500"])
def test_tbm_fields_lie_where_the_documents_say(code):
    text = " " * 30 + NAME + "  S+10+40-020+0301147020Y" + "\1\0\0\1" + "\0" * 16 + "16   "
    tbm = Tbm(text.encode(code))
    assert (len(tbm.data), tbm.name, tbm.channels, tbm.word_size, tbm.is_excerpt) == (
        122,
        NAME,
        (1, 4),
        16,
        True,
    )
    attrs = tbm.attributes()
    assert (attrs["tbm_last_latitude"], attrs["tbm_first_longitude"], attrs["tbm_minutes"]) == (
        "+40",
        "-020",
        "020",
    )


def test_an_ascii_tbm_header_may_have_an_ebcdic_name_or_none():
    data = build_tbm(NAME, word_size=8)
    mixed, nameless = (Tbm(data[:30] + name + data[72:]) for name in (NAME.encode("cp500"), bytes(42)))
    assert (mixed.name, mixed.word_size, nameless.name, nameless.is_recognisable) == (NAME, 8, "", True)
    assert not Tbm(bytes(122)).is_recognisable


def test_planck_against_the_si_constants():
    h, c, k, per_metre = 6.62607015e-34, 299_792_458, 1.380649e-23, 92_800
    exact = 2 * h * c**2 * per_metre**3 / np.expm1(h * c * per_metre / (k * 300)) * 1e5
    assert KLM_PLANCK.temperature(exact, 928) == pytest.approx(300, abs=0.001)
    assert POD_PLANCK.radiance(300, 928) == pytest.approx(exact, rel=3e-4)
    assert np.isnan(POD_PLANCK.temperature([0, -1, -1e9, np.nan], 928)).all()
