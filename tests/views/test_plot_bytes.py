import numpy as np
import pytest
from PIL import Image

import tapeio
from tapeio.common.findings import Findings
from tapeio.views.byte_rows import byte_rows, data_set_to_draw
from tapeio.views.figure import DAMAGED
from tests.support import FIXTURES, codes, run, run_json, shared
from tests.views.test_plot import where


def table(count, length):
    """Records of noise, each with a constant field and a counter."""
    rows = np.random.default_rng(1).integers(0, 256, (count, length), np.uint8)
    rows[:, :8], rows[:, 8] = list(b"STATION7"), np.arange(count) % 256
    return rows


def blocked(rows, size):
    data = rows.tobytes()
    return [data[at : at + size] for at in range(0, len(data), size)]


def rows_of(path, **options):
    with tapeio.open(path) as tape:
        return byte_rows(data_set_to_draw(tape, None, None, Findings()), Findings(), **options)


@pytest.mark.parametrize("block", [None, 57, 570, 512])
def test_each_record_is_a_row_however_it_was_blocked(tmp_path, block):
    rows, path = table(600, 57), tmp_path / "in"
    if block:
        tapeio.write(path, [b"a header", tapeio.TAPE_MARK, *blocked(rows, block), tapeio.TAPE_MARK], "simh")
    else:
        path.write_bytes(rows.tobytes())
    assert np.array_equal(rows_of(path).values, rows)
    assert np.array_equal(rows_of(path, skip=5, rows=9).values, rows[5:14])
    assert rows_of(path, lrecl=58).values.shape == (590, 58)


def test_a_large_file_is_sampled_and_its_one_bad_block_still_shows(tmp_path):
    rows = table(30_000, 40)
    blocks = blocked(rows, 40)
    blocks[12_345] = tapeio.Block(blocks[12_345], bad=True)
    tapeio.write(path := tmp_path / "a.tap", [*blocks, tapeio.TAPE_MARK])
    assert np.array_equal(rows_of(path).values, rows[::30])
    assert run("plot", path, "--bytes", "-o", tmp_path / "a.png").exit_code == 1
    assert len(where(np.asarray(Image.open(tmp_path / "a.png").convert("RGB")), DAMAGED)[0])


def test_noise_is_drawn_at_an_arbitrary_length_and_says_so(tmp_path):
    (path := tmp_path / "noise").write_bytes(np.random.default_rng(0).bytes(20_000))
    result = run_json("plot", path, "--bytes", "-o", tmp_path / "a.png")
    assert (result["record_length"], codes(result["findings"])) == (256, ["record-length-unknown"])


@pytest.mark.parametrize(
    ("options", "words"), [(["--map"], "--map does not apply"), (["--skip", "999"], "skip fewer")]
)
def test_what_cannot_be_drawn_is_refused(tmp_path, options, words):
    result = run("plot", FIXTURES / "msu.l1b", "--bytes", *options, "-o", tmp_path / "a.png")
    assert result.exit_code == 2 and words in result.stderr and not list(tmp_path.iterdir())


def test_a_folder_gives_a_picture_for_each_file(tmp_path):
    (folder := tmp_path / "in").mkdir()
    (folder / "a.dat").write_bytes(table(100, 30).tobytes())
    (folder / "b.dat").write_bytes(b"\1")
    assert run("plot", folder, "--bytes", "-o", tmp_path / "out").exit_code == 0
    assert len(list((tmp_path / "out").glob("*.png"))) == 2


@pytest.mark.parametrize(
    ("name", "count", "length"),
    [
        ("C2069302_RAW.IMG", 804, 1024),
        ("ISCCP.DX.0.GOE-7.1991.01.01.1200.AES", 76, 30720),
        ("DR005289_F00005.PHYS", 5164, 416),
        ("DR005631_F00002.PHYS", 306, 1280),
        ("125-704_1878-10_subset.imma", 465, 517),
    ],
)
def test_real_files_are_drawn_at_their_documented_lengths(name, count, length):
    rows = rows_of(shared(f"data/science/{name}"))
    assert (len(rows.bad), rows.length) == (count, length)
