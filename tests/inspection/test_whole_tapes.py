"""A false alarm is a fault: no check may find an error on a real tape that is whole."""

import pytest

from tests.public_files import listed
from tests.support import codes, run_json, shared

# Damaged in the copy, or holding a block that was marked bad when the reel was read.
DAMAGED = ("bos360", "hp2100", "decus_emacs", "mvs_getdte", "rt_tss", "cpv_damaged")
# A later reel alone starts inside a file.
DAMAGED += ("dump_gould_reel2",)
NO_TAPES = ("noaa/", "isccp", "ISCCP", ".sgy", ".imma", "science/C", "science/pse")
WHOLE = [row["name"] for row in listed() if not any(part in row["name"] for part in DAMAGED + NO_TAPES)]


@pytest.mark.parametrize("name", WHOLE)
def test_a_whole_tape_has_no_error_and_no_satellite_data(name):
    result = run_json("verify", shared(f"data/{name}"))
    assert (codes(result["findings"], "error"), result["formats"]) == ([], [])
