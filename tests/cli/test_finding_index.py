"""The table of finding codes. conftest.py also holds against it every finding that any test meets."""

import re

from docs import make_findings
from tapeio.common.finding_codes import finding_codes
from tests.support import ROOT

SOURCE = "".join(
    path.read_text("utf-8") for package in ("tapeio", "formats") for path in (ROOT / package).rglob("*.py")
)


def test_the_index_page_is_made_from_the_table():
    assert make_findings.PAGE.read_text("utf-8") == make_findings.page(), "run `python -m docs.make_findings`"


def test_no_code_is_listed_twice():
    rows = (ROOT / "tapeio/common/finding_codes.tsv").read_text("utf-8").splitlines()[1:]
    assert len(rows) == len(finding_codes())


def test_findings_that_no_test_meets_are_listed_too():
    stated = re.findall(r'\.(error|warning|info)\(\s*"([a-z0-9-]+)",', SOURCE)
    assert len(stated) > 100
    listed = {(severity, code) for code, entry in finding_codes().items() for severity in entry.severities}
    assert set(stated) - listed == set()


def test_every_listed_code_can_be_given():
    # A few codes are made from the name of an option or a flag, which has underscores.
    words = SOURCE.replace("_", "-")
    assert [code for code in finding_codes() if f'{code.removeprefix("rut-")}"' not in words] == []
