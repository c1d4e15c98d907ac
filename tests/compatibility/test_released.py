"""The files that each release stored, which every later one must still open."""

import json
import os
import shutil
import subprocess

import pytest
import xarray

import tapeio
from tests.support import FIXTURES, TAPEIO, run, run_json

RELEASES = sorted(path.parent for path in (FIXTURES / "released").glob("*/verify.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path, monkeypatch):
    """A copy of a release's files, as the working folder."""
    folder = shutil.copytree(request.param, tmp_path / "stored")
    monkeypatch.chdir(folder)
    return folder


def content(path):
    with tapeio.open(path) as tape:
        return [item if item is tapeio.TAPE_MARK else (bytes(item), item.bad) for item in tape.items()]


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


@pytest.mark.parametrize(
    "state", sorted(FIXTURES.glob("released/*/drive.state")), ids=lambda path: path.parent.name
)
def test_a_served_drive_is_where_its_state_file_left_it(state, tmp_path):
    image = state.with_name("labelled.aws")
    command = [*TAPEIO, "serve", image, "--rmt", "--state", shutil.copy(state, tmp_path)]
    reply = subprocess.run(command, input=b"O/dev/nst0\n0\nR65536\n", capture_output=True).stdout
    with tapeio.open(image) as tape:
        second_block = bytes(tape.files[1].blocks[1])
    assert reply == b"A0\nA%d\n" % len(second_block) + second_block
