"""A short run of the checkout on a Windows Python, under wine. `.ci/install` makes that Python."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
import xarray

from tests.support import FIXTURES, ROOT, run, unavailable
from tests.unix import unix_only

PYTHON = Path(os.environ.get("TAPEIO_WINE", Path.home() / ".cache" / "tapeio-wine")) / "python"
pytestmark = unix_only("need of wine")


@pytest.fixture
def windows(tmp_path, monkeypatch):
    """Runs `tapeio` under wine, in an empty folder."""
    if not PYTHON.exists():
        unavailable("there is no Windows Python; .ci/install makes one")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", f"Z:{ROOT}")
    return lambda *arguments, input=b"": subprocess.run(
        [PYTHON, "-m", "tapeio", *arguments], input=input, capture_output=True, timeout=300
    )


def test_decoding_into_a_folder_with_any_letters(windows):
    Path("bandes à lire").mkdir()
    shutil.copy(FIXTURES / "msu.l1b", "bandes à lire/première")
    result = windows("decode", "bandes à lire", "-o", "résultat 磁带")
    assert result.returncode == 0, result.stderr
    (path,) = Path("résultat 磁带").glob("première_0001_*.nc")
    xarray.testing.assert_allclose(xarray.load_dataset(path), xarray.load_dataset(FIXTURES / "msu.l1b"))


def test_bytes_pass_unchanged_through_the_standard_streams(windows):
    image = FIXTURES / "tovs.tap"
    result = windows("extract", "-", "-o", "-", input=image.read_bytes())
    assert (result.returncode, result.stdout) == (0, run("extract", image, "-o", "-").stdout_bytes)


def test_capture_through_rmt(windows):
    shutil.copy(FIXTURES / "labelled.aws", "reel.aws")
    Path("shell.py").write_text("from tapeio.cli import cli\ncli(['serve', 'reel.aws', '--rmt'])\n")
    shell = f'"Z:{PYTHON.parent}/cp311/python.exe" shell.py'
    result = windows("capture", "host:/dev/nst0", "copy.tap", "--rsh", shell)
    assert result.returncode == 0, result.stderr
    assert run("compare", "reel.aws", "copy.tap").exit_code == 0


def test_serving_a_controller_asks_for_a_port(windows):
    result = windows("serve", f"Z:{FIXTURES / 'labelled.aws'}", "--pertec")
    assert result.returncode == 2
    assert b"port" in result.stderr and b"Traceback" not in result.stderr


def test_a_path_with_a_drive_letter_is_no_remote_drive(windows):
    result = windows("capture", r"C:\reel.tap", "copy.tap")
    assert (result.returncode, b"image:PATH" in result.stderr) == (2, True)
