"""docs/findings.md lists every finding code that the source can give, and no other."""

import ast
import re
from collections import defaultdict
from itertools import pairwise
from typing import get_args

import pytest

from formats.rut import known_error_checks
from tapeio.codes import CODES
from tapeio.common.findings import Severity
from tests.support import ROOT

SEVERITIES = get_args(Severity)
# Codes travel through tables, defaults and helpers, so every hyphenated word counts as one unless it is named here.
HYPHENATED = re.compile(r"[a-z][a-z0-9]*(-[a-z0-9]+)+")
OTHER_WORDS = re.compile(
    r"(utf|latin|iso8859|cm|bcd|tapeio|avhrr)-.*|.*-(1c|1d|complement)"
    r"|amsu-a|rut-[st]|dec-sixbit|end-around|pertec-console|retry-bad|sign-magnitude"
)


def text_of(node):
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def codes_in(source):
    """Each code in a module's source, with its severity where the same call states it, and else with None."""
    for node in ast.walk(ast.parse(source)):
        word = text_of(node) or ""
        if HYPHENATED.fullmatch(word) and not OTHER_WORDS.fullmatch(word) and word not in CODES:
            yield word, None
        if isinstance(node, ast.Call):
            # The severity is the method's name, or the argument before the code.
            name = getattr(node.func, "attr", None)
            words = [name, *map(text_of, node.args)]
            for first, second in pairwise(words):
                if first in SEVERITIES and second and second not in SEVERITIES:
                    yield second, first
            if name == "settle" and words[1]:  # TOVS names these findings after the option that settles them
                yield words[1].replace("_", "-"), "warning"


@pytest.fixture(scope="module")
def given():
    codes = defaultdict(set)
    for path in [*(ROOT / "tapeio").rglob("*.py"), *(ROOT / "formats").rglob("*.py")]:
        for code, severity in codes_in(path.read_text("utf-8")):
            codes[code] |= {severity} - {None}
    for name in known_error_checks._DESCRIPTIONS:
        codes[f"rut-{name.replace('_', '-')}"].add("warning")
    return codes


@pytest.fixture(scope="module")
def listed():
    rows = re.findall(
        r"^\| (`.*?) \| (.*?) \|", (ROOT / "docs" / "findings.md").read_text("utf-8"), re.MULTILINE
    )
    return [
        (code, set(levels.split(", "))) for codes, levels in rows for code in re.findall("`(.*?)`", codes)
    ]


def test_each_code_is_listed_once_and_no_other(given, listed):
    assert {code for code, _ in listed} == set(given)
    assert len(listed) == len(given)


def test_severities_that_the_source_states_are_listed(given, listed):
    assert [code for code, levels in listed if not given.get(code, set()) <= levels <= set(SEVERITIES)] == []


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("found.warning('novel', message, action)", ("novel", "warning")),
        ("found.add_each(failed, 'error', 'novel', message)", ("novel", "error")),
        ("Finding('info', 'new-code', message, action)", ("new-code", "info")),
        ("report(code='new-code')", ("new-code", None)),
        ("def check(code='new-code'): pass", ("new-code", None)),
        ("TABLE = {1: ('new-code', 'why')}", ("new-code", None)),
    ],
)
def test_a_new_code_is_noticed_however_it_is_passed(source, expected):
    assert expected in set(codes_in(source))
