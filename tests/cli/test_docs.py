"""The docs' examples run, a page at a time, in a folder with a copy of fixtures/, and print what the page shows."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import FIXTURES, ROOT
from tests.unix import unix_only

needs_bash = unix_only("bash, in which the examples are written")

PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])
FENCE = re.compile(r"^```(sh|python|console|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# Status 1 means done, with findings; anything higher stops the example.
SHELL_PRELUDE = """trap 'status=$?; [ $status -le 1 ] || exit $status' ERR
pytest() { python -m pytest "$@" || exit 2; }
pip() { python pip_stand_in.py "$@" || exit 2; }
"""
# What `pip install -e FOLDER` leaves, written directly so that no package index is needed.
PIP_STAND_IN = r"""
import pathlib, sys, tomllib

assert sys.argv[1:3] == ["install", "-e"]
folder = pathlib.Path(sys.argv[3]).resolve()
project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
metadata = pathlib.Path("site", f"{project['name'].replace('-', '_')}-{project['version']}.dist-info")
metadata.mkdir(parents=True)
(metadata / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
with open(metadata / "entry_points.txt", "w") as file:
    for group, entries in project["entry-points"].items():
        print(f"[{group}]", *(f"{name} = {target}" for name, target in entries.items()), sep="\n", file=file)
for module in folder.glob("*.py"):
    if not module.name.startswith("test_"):
        pathlib.Path("site", module.name).symlink_to(module)
"""
DRIVER = r"""
import subprocess

def _shell(code, shown=None):
    done = subprocess.run(
        ["bash", "-c", code], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    printed = done.stdout.decode("utf-8-sig", "replace")
    as_shown = shown is None or [line.rstrip() for line in printed.splitlines()] == shown.splitlines()
    assert done.returncode <= 1 and as_shown and "Traceback" not in printed, f"{code}\nprinted:\n{printed}"
"""


def page_id(page):
    return str(page.relative_to(ROOT))


def steps(language, code):
    """An example as Python statements.

    In a `console` example, each `$ command` is followed by what it prints. An example whose first line is a comment
    with a path, such as `# tapeio-tide/tide.py`, is added to that file.
    """
    if path := re.match(r"# (\S+/\S+\.(?:py|toml))\b", code):
        return f"with open({path[1]!r}, 'a', encoding='utf-8') as _file: _file.write({code!r})\n"
    if language == "toml":
        return ""
    if language == "python":
        return code
    if language == "sh":
        return f"_shell({SHELL_PRELUDE + code!r})\n"
    exchanges = (text.split("\n", 1) for text in re.split(r"^\$ ", code, flags=re.MULTILINE)[1:])
    return "".join(f"_shell({command!r}, {shown!r})\n" for command, shown in exchanges)


def run_examples(text, folder):
    """Run a page's examples. The Python ones share one process, as they would in a notebook."""
    shutil.copytree(FIXTURES, folder / "fixtures")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment["PYTHONPATH"] = os.pathsep.join(
        filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")])
    )
    (folder / "pip_stand_in.py").write_text(PIP_STAND_IN)
    (folder / "examples.py").write_text(
        DRIVER + "".join(steps(*each) for each in FENCE.findall(text)), "utf-8"
    )
    return subprocess.run(
        [sys.executable, "examples.py"], cwd=folder, env=environment, capture_output=True, errors="replace"
    )


@needs_bash
@pytest.mark.parametrize(
    "page", [page for page in PAGES if FENCE.search(page.read_text("utf-8"))], ids=page_id
)
def test_examples(page, tmp_path):
    result = run_examples(page.read_text("utf-8"), tmp_path)
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr


@needs_bash
def test_output_other_than_that_shown_fails(tmp_path):
    result = run_examples("```console\n$ echo one\none\n$ echo two\nthree\n```", tmp_path)
    assert result.returncode and "echo two\nprinted:\ntwo" in result.stderr


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
