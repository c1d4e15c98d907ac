import compileall
import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from tapeio.common.finding_codes import finding_codes
from tapeio.common.findings import Findings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Some tests fork. A child would wait for ever on the OpenMP threads that the k-d tree had started in its parent.
os.environ["OMP_NUM_THREADS"] = "1"

if sys.platform == "win32":
    # The HDF5 plugins in netCDF4's wheel fail to load, and wine keeps a mapping of each try until memory runs out.
    # No test needs them, so HDF5 is sent to a folder that has none.
    os.environ.setdefault("HDF5_PLUGIN_PATH", os.path.dirname(__file__))


def pytest_configure(config):
    """Hundreds of tests start the command. Where Python is told to keep no bytecode, each would compile it anew."""
    for package in ("tapeio", "formats"):
        compileall.compile_dir(config.rootpath / package, quiet=2)


@pytest.fixture(autouse=True, scope="session")
def findings_are_in_the_table():
    """Hold each finding that the product gives, in any test, against the table of codes."""
    add, unlisted = Findings.add, set()

    def checked_add(self, finding):
        entry = finding_codes().get(finding.code)
        if not entry or finding.severity not in entry.severities:
            caller = sys._getframe(1)
            while caller.f_code.co_filename == add.__code__.co_filename:
                caller = caller.f_back
            # Tests make up codes of their own.
            if caller.f_globals.get("__name__", "").startswith(("tapeio.", "formats.")):
                unlisted.add((finding.severity, finding.code))
        add(self, finding)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Findings, "add", checked_add)
        yield
    assert not unlisted, "add these to tapeio/common/finding_codes.tsv"
