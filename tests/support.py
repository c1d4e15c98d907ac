"""What tests share: the test data, the peer tools, and the command line."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from tapeio.cli import cli

ROOT = Path(__file__).resolve().parent.parent
FIXTURES = ROOT / "fixtures"
TAPEIO = [sys.executable, "-m", "tapeio"]


def unavailable(reason):
    """Skip the test, except in CI, where everything must be there."""
    if os.environ.get("CI") == "true" and not os.environ.get("TAPEIO_ALLOW_SKIPS"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(path):
    """A path in the folder of documents and real data beside the checkout, or among the fetched public files."""
    for folder in (ROOT.parent / "shared", ROOT / "out" / "public"):
        if (folder / path).exists():
            return folder / path
    is_public = f"\n{path.removeprefix('data/')}" in (ROOT / "tests" / "public_files.tsv").read_text()
    remedy = "`python -m tests.public_files` fetches it" if is_public else "it has no public address"
    return unavailable(f"../shared/{path} is not here; {remedy}")


def need_tool(name):
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if not found:
        unavailable(f"{name} is not installed")
    return found


def peer_python(name):
    """The interpreter that has a peer: "gdal", "pygac", "satpy" or "typhon". `.ci/install` makes them."""
    peers = Path(os.environ.get("TAPEIO_PEERS", Path.home() / ".cache" / "tapeio-peers"))
    if name == "gdal":
        python, package = Path("/usr/bin/python3"), Path("/usr/lib/python3/dist-packages/osgeo")
        installed = package.exists()
    else:
        python = peers / ("typhon" if name == "typhon" else "pytroll") / "bin" / "python"
        installed = python.exists()
    if not installed:
        unavailable(f"{name} is not installed; .ci/install installs it")
    return str(python)


def run(*args, input=None):
    """Run the command line in this process. The result has exit_code, stdout, stdout_bytes and stderr."""
    return CliRunner().invoke(cli, [str(arg) for arg in args], input=input, catch_exceptions=False)


def run_json(*args):
    return json.loads(run(*args, "--json").stdout)


def codes(findings, severity=None):
    """The codes of findings, given as objects or as JSON."""
    rows = [finding if isinstance(finding, dict) else finding.as_dict() for finding in findings]
    return [row["code"] for row in rows if severity in (None, row["severity"])]


def check_cf(*paths):
    """Assert that NetCDF files pass the IOOS compliance checker for CF-1.11."""
    checker = shutil.which("compliance-checker", path=str(Path(sys.executable).parent)) or need_tool(
        "compliance-checker"
    )
    result = subprocess.run([checker, "--test", "cf:1.11", *map(str, paths)], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
