"""The docs' `sh` and `python` examples run, a page at a time, in a folder with a copy of fixtures/."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import FIXTURES, ROOT

PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").rglob("*.md")])
FENCE = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# Status 1 means done, with findings; anything higher stops the example.
SHELL_PRELUDE = "trap 'status=$?; [ $status -le 1 ] || exit $status' ERR\n"


def page_id(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if FENCE.search(page.read_text("utf-8"))], ids=page_id
)
def test_examples(page, tmp_path):
    shutil.copytree(FIXTURES, tmp_path / "fixtures")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    fences = FENCE.findall(page.read_text("utf-8"))
    steps = []
    for language, code in fences:
        # The page's Python examples share one process, as they would in a notebook.
        steps.append(code if language == "python" else f"_shell({SHELL_PRELUDE + code!r})\n")
    driver = (
        "import subprocess\n"
        "def _shell(code):\n"
        "    assert subprocess.run(['bash', '-c', code], stdin=subprocess.DEVNULL).returncode <= 1, code\n"
    )
    (tmp_path / "examples.py").write_text(driver + "".join(steps), "utf-8")
    result = subprocess.run(
        [sys.executable, "examples.py"], cwd=tmp_path, env=environment, capture_output=True, errors="replace"
    )
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
