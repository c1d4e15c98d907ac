"""What each release offered and stored, which every later one must still offer and open."""

import json
import os
import pkgutil
import shutil

import pytest
import xarray

import tapeio
from fixtures.released import make
from tests.support import FIXTURES, ROOT, run, run_json

RELEASES = sorted(path.parent for path in (FIXTURES / "released").glob("*/surface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path, monkeypatch):
    """A copy of a release's files, as the working folder."""
    folder = shutil.copytree(request.param, tmp_path / "stored")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def surface(stored):
    return json.loads((stored / "surface.json").read_text())


def content(path):
    with tapeio.open(path) as tape:
        return [item if item is tapeio.TAPE_MARK else (bytes(item), item.bad) for item in tape.items()]


def still_takes(old, new):
    """Whether every call that fitted the old parameters fits the new."""
    old_names, new_names = ([each.strip("*=") for each in listed] for listed in (old, new))
    by_position = [each.strip("=") for each in old if each[0] != "*"]
    now_by_position = [each.strip("=") for each in new if each[0] != "*"]
    required, now_required = (
        {each.strip("*") for each in listed if each[-1] != "="} for listed in (old, new)
    )
    return (
        set(old_names) <= set(new_names)
        and now_by_position[: len(by_position)] == by_position
        and now_required <= required
    )


@pytest.mark.parametrize("new", [["b=", "a"], ["a"], ["a", "b"], ["a", "*b="], ["a", "b=", "*c"]])
def test_a_broken_signature_is_noticed(new):
    assert still_takes(["a", "b="], ["a", "b=", "c=", "*d="])
    assert not still_takes(["a", "b="], new)


def test_names_import_and_take_the_same_arguments(surface):
    assert len(surface["names"]) > 200
    for name, old in surface["names"].items():
        new = make.parameters(pkgutil.resolve_name(name))
        assert not old or still_takes(old, new), name


def test_flags_stay(surface):
    now = make.flags()
    for command, flags in surface["flags"].items():
        assert set(flags) <= set(now[command]), command


def test_finding_codes_stay(surface):
    source = "".join(
        path.read_text("utf-8")
        for package in ("tapeio", "formats")
        for path in ROOT.glob(f"{package}/**/*.py")
    )
    assert [code for code in surface["codes"] if f'"{code}"' not in source] == []


def test_json_keys_stay(surface, monkeypatch):
    monkeypatch.chdir(FIXTURES)
    for command, keys in surface["json"].items():
        assert set(keys) <= make.key_paths(run_json(*command.split())), command


def test_variable_names_stay(surface):
    for name, variables in surface["variables"].items():
        assert set(variables) <= set(make.variable_names(FIXTURES / name)), name


def test_an_interrupted_capture_resumes(stored):
    assert len(content("interrupted.tap")) < len(content("labelled.aws"))
    assert run("capture", "image:labelled.aws", "interrupted.tap", "--resume", "--retry-bad").exit_code == 0
    assert content("interrupted.tap") == content("labelled.aws")


def test_a_catalogue_still_knows_what_is_done(stored):
    catalogue = stored / "catalogue.jsonl"
    row = json.loads(catalogue.read_text())
    row["input"] = str(stored / "msu.l1b")
    catalogue.write_text(json.dumps(row) + "\n")
    os.utime("msu.l1b", ns=(row["modified_ns"],) * 2)
    output = stored / row["datasets"][0]["output"]
    before = output.read_bytes()
    result = run("decode", "msu.l1b", "-o", ".", "--catalogue", "catalogue.jsonl")
    assert result.exit_code == 0 and "skipped" in result.output
    assert output.read_bytes() == before


def test_a_raw_image_opens_with_its_sidecar(stored):
    assert content("reel.raw") == content("labelled.aws")


def test_the_content_checksum_is_the_same(stored):
    assert (
        run_json("verify", "labelled.aws")["sha256"]
        == json.loads((stored / "verify.json").read_text())["sha256"]
    )


def test_netcdf_holds_the_counts_of_its_input(stored):
    (decoded,) = tapeio.decode("msu.l1b")
    with xarray.open_dataset(next(stored.glob("*.nc"))) as old:
        assert set(old.variables) <= set(decoded.variables)
        assert (old["counts"].values == decoded["counts"].values).all()
