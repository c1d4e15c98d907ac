import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import tapeio
from tapeio import TAPE_MARK, Block
from tapeio.views.stretches import STRETCHES, Stretches
from tests.support import FIXTURES, need_tool, run

HOSTILE = "<b id=x>&'\"</b>"
HOSTILE_NAME = "&lt;b&gt;.tap" if sys.platform == "win32" else "<b id=y>.tap"  # Windows allows no < in a name


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.text, self.lanes, self._lane = [], "", {}, None
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, attrs := dict(attrs)))
        if tag == "g":
            self._lane = self.lanes.setdefault(attrs.get("class"), [])
        elif tag == "rect" and self._lane is not None:
            self._lane.append((float(attrs["x"]), float(attrs["width"])))

    def handle_endtag(self, tag):
        if tag == "g":
            self._lane = None

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attrs for tag, attrs in self.elements if tag == name]


def report(image, folder, status=0):
    result = run("report", image, "-o", folder / "page.html")
    assert result.exit_code == status, result.stderr
    return folder / "page.html"


def chromium(page, *arguments):
    command = [
        need_tool("chromium"), "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking",
        f"--user-data-dir={page.parent / 'profile'}", *arguments, page.as_uri(),
    ]  # fmt: skip
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


def items_of(name):
    with tapeio.open(FIXTURES / name) as tape:
        return list(tape.items())


@pytest.fixture
def hostile_tape(tmp_path):
    old, new = (name.ljust(17).encode("cp037") for name in ("TIDE.SOURCE", HOSTILE))
    items = [item if item is TAPE_MARK else item.replace(old, new) for item in items_of("labelled.aws")]
    tapeio.write(path := tmp_path / HOSTILE_NAME, items, "simh")
    return path


def test_the_page_tells_what_the_tape_holds(tmp_path):
    page = Page(report(FIXTURES / "labelled.aws", tmp_path).read_text("utf-8"))
    for expected in ("no damage found", "VOL1TIDE01", "TIDE.HEIGHTS", "VBS", "2,918", "trailer labels"):
        assert expected in page.text
    assert (len(page.lanes["files"]), len(page.lanes["marks"]), page.lanes["damage"]) == (9, 10, [])


def test_the_page_is_self_contained(tmp_path):
    html = report(FIXTURES / "tovs.tap", tmp_path).read_text("utf-8")
    page = Page(html)
    assert [image["src"][:22] for image in page.all("img")] == ["data:image/png;base64,"] * 3
    assert not re.search(r"<script|<link|href=|url\(|@import|https?:", html)


def test_text_from_the_tape_stays_text_in_a_browser(hostile_tape, tmp_path):
    page = Page(chromium(report(hostile_tape, tmp_path), "--dump-dom"))
    assert not page.all("b")
    assert page.text.count(HOSTILE) >= 4 and HOSTILE_NAME in page.text


def test_a_browser_shows_the_damage_and_the_quick_look(tmp_path):
    items = items_of("avhrr_gac.tap")
    items[len(items) * 3 // 4] = Block(items[len(items) * 3 // 4], bad=True)
    tapeio.write(tmp_path / "reel.tap", items, "simh")
    page = report(tmp_path / "reel.tap", tmp_path, status=1)
    chromium(page, "--window-size=1240,1200", f"--screenshot={tmp_path / 'shot.png'}")
    shot = np.asarray(Image.open(tmp_path / "shot.png").convert("RGB"))
    top = shot[:480]
    files, damage = ((top == colour).all(axis=-1).nonzero()[1] for colour in ((53, 104, 159), (229, 36, 59)))
    assert (damage.mean() - files.min()) / np.ptp(files) == pytest.approx(0.76, abs=0.02)
    red, _, blue = shot[600:].astype(int).T
    assert (blue - red > 80).sum() > 50_000


def test_a_million_blocks_make_a_small_page(tmp_path):
    def run_of(length, count, flag=0):
        word = (length | flag << 31).to_bytes(4, "little")
        return (word + b"\xc1" * length + word) * count

    with open(tmp_path / "reel.tap", "wb") as file:
        for part in range(2000):
            file.write(run_of(2 + 2 * (part * 7 % 11), 499) + run_of(4, 1, flag=part < 1200 or part == 1900))
            file.write(bytes(4) if part % 20 == 0 else b"")
    path = report(tmp_path / "reel.tap", tmp_path, status=1)
    assert path.stat().st_size < 400_000
    page = Page(path.read_text("utf-8"))
    assert "1,000,000" in page.text and "and 1,181 more findings" in page.text
    assert page.lanes["damage"][-1][0] == pytest.approx(950, abs=10)


@pytest.mark.parametrize(
    "items",
    [[TAPE_MARK] * 50_000, [b"x", TAPE_MARK] * 3000, [Block(b"", bad=True)], [bytes(100_000)]],
    ids=["marks", "files", "an empty bad block", "one block"],
)
def test_odd_tapes(items, tmp_path):
    tapeio.write(tmp_path / "reel.tap", items, "simh")
    result = run("report", tmp_path / "reel.tap", "--container", "simh", "-o", tmp_path / "page.html")
    assert result.exit_code in (0, 1)
    assert 1000 < (tmp_path / "page.html").stat().st_size < 400_000


BLOCKS = st.builds(
    lambda length, bad: Block(bytes(length), bad), st.sampled_from([2, 80, 9000]), st.booleans()
)


@given(
    st.lists(st.tuples(st.one_of(st.just(TAPE_MARK), BLOCKS), st.integers(1, 400)), min_size=1, max_size=6)
)
def test_the_map_misses_no_mark_size_or_bad_block(tmp_path_factory, runs):
    items = [item for item, count in runs for _ in range(count)]
    tapeio.write(path := tmp_path_factory.mktemp("map") / "reel.tap", items, "simh")
    lengths = {len(item) for item in items if item is not TAPE_MARK}
    with tapeio.open(path, "simh") as tape:
        stretches = Stretches(tape)
        assert stretches.marks.sum() == items.count(TAPE_MARK)
        assert stretches.longest.max() == max(lengths, default=-1)
        assert min(stretches.shortest[stretches.shortest >= 0], default=-1) == min(lengths, default=-1)
        assert stretches.blocks_before(STRETCHES + 1) == len(tape.blocks)
        assert stretches.bad.any() == bool(tape.bad_blocks)
        for place in stretches.places(
            each for each in tape.findings if each.code == "bad-block" and each.block
        ):
            assert stretches.bad[max(0, place - 1) : place + 2].any()


def test_refusals_leave_nothing(tmp_path):
    (junk := tmp_path / "junk").write_bytes(np.random.default_rng(0).bytes(5000))
    assert run("report", junk, "-o", tmp_path / "page.html").exit_code == 2
    (reel := tmp_path / "reel").write_bytes((FIXTURES / "bcd.tap").read_bytes())
    assert run("report", reel, "-o", reel, "--force").exit_code == 2
    assert reel.read_bytes() == (FIXTURES / "bcd.tap").read_bytes()
    assert sorted(tmp_path.iterdir()) == [junk, reel]


def test_a_tape_in_a_notebook(hostile_tape):
    with tapeio.open(hostile_tape) as tape:
        html = tape._repr_html_()
    page = Page(html)
    assert f"{HOSTILE_NAME}: simh, 9 files, 23 blocks" in page.text
    assert not page.all("b") and not page.all("style")
    assert len(page.all("tr")) == 10 and len(page.lanes["marks"]) == 10
    assert tape._repr_html_() == html  # a notebook may ask after the `with` block
