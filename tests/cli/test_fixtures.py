import pytest

import tapeio
from fixtures import make
from tapeio.common.findings import Findings
from tapeio.decoding.registry import installed
from tapeio.records.reading import data_streams
from tests.support import FIXTURES, run_json

FILES = sorted(name for maker in make.makers() for name in maker.FILES)
# A fixture's name starts with what it holds. The others hold no format of ours.
FORMATS = {
    "avhrr_klm": ["avhrr-klm"],
    "avhrr_aapp": ["avhrr-klm"],
    "avhrr": ["avhrr-pod"],
    "hirs2": ["hirs2"],
    "hirs3": ["hirs3"],
    "hirs4": ["hirs4"],
    "amsu_a": ["amsu-a"],
    "msu": ["msu"],
    "ssu": ["ssu"],
    "tovs": ["hirs2", "msu", "ssu"],
    "atovs": ["atovs"],
    "nimbus5_scr": ["scr"],
    "nimbus7_rut_s": ["rut-s"],
    "nimbus7_rut_t": ["rut-t"],
}


@pytest.mark.parametrize("name", FILES)
def test_no_fixture_is_detected_as_another_format(name):
    expected = next((formats for start, formats in FORMATS.items() if name.startswith(start)), [])
    assert run_json("info", FIXTURES / name)["formats"] == expected
    with tapeio.open(FIXTURES / name) as tape:
        streams = data_streams([tape], Findings())
        bidders = {key for key, format in installed()[0].items() for stream in streams if format.bid(stream)}
    # SBUV and TOMS tapes share their header and trailer files.
    assert bidders - set(expected) <= ({"rut-s", "rut-t"} if name.startswith("nimbus7") else set())


def test_every_format_loads_and_has_a_fixture():
    formats, failures = installed()
    assert failures == {}
    assert {name for names in FORMATS.values() for name in names} <= formats.keys()
    assert all(any(name.startswith(start) for name in FILES) for start in FORMATS)


def test_the_catalogue_lists_every_fixture():
    assert (FIXTURES / "README.md").read_text(encoding="utf-8") == make.catalogue()
    others = {"README.md", "make.py", "makers", "released", "__pycache__"}
    assert sorted({path.name for path in FIXTURES.iterdir()} - others) == FILES
