"""extract, compare, repair, merge, create, dump, plot and report, called from Python."""

import contextlib
import datetime
import io
import json
import shutil

import pytest

import tapeio
from tapeio import TAPE_MARK, Block, TapeError
from tests.support import FIXTURES, codes, run, run_json

CARDS = FIXTURES / "cards.aws"
ORBIT = FIXTURES / "msu.l1b"


@pytest.fixture(params=["path", "file object", "open tape"])
def given(request):
    """Turns a path into each kind of input. What it opens must still be open after the call."""
    with contextlib.ExitStack() as stack:

        def give(path):
            if request.param == "path":
                return path
            if request.param == "file object":
                file = stack.enter_context(open(path, "rb"))
                stack.callback(file.tell)
                return file
            tape = stack.enter_context(tapeio.open(path))
            stack.callback(lambda: tape.blocks.read(0, 1).tobytes())
            return tape

        yield give


@pytest.fixture
def reads(tmp_path):
    """Two reads of a reel, each with another bad block."""
    tapeio.write(tmp_path / "a.tap", [b"first " * 9, Block(b"sec?nd" * 9, bad=True), TAPE_MARK])
    tapeio.write(tmp_path / "b.tap", [Block(b"fi?st " * 9, bad=True), b"second" * 9, TAPE_MARK])
    return tmp_path / "a.tap", tmp_path / "b.tap"


def blocks_of(path):
    with tapeio.open(path) as tape:
        return [(bytes(block), block.bad) for block in tape.blocks]


def test_extract(given, tmp_path):
    result = tapeio.extract(given(CARDS), tmp_path / "out", text=True)
    written = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert [each["bytes"] for each in result["outputs"]] == [len(written[name]) for name in sorted(written)]
    assert result == run_json("extract", CARDS, "--text", "-o", tmp_path / "out", "--force")
    assert written == {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}


def test_extract_to_a_file_object_or_one_file(tmp_path):
    (output,) = tapeio.extract(CARDS, held := io.BytesIO(), dataset=1, text=True)["outputs"]
    tapeio.extract(CARDS, tmp_path / "deck.txt", one_file=True, dataset=1, text=True)
    assert held.getvalue() == (tmp_path / "deck.txt").read_bytes()
    assert output["path"] is None and output["records"] == held.getvalue().count(b"\n") > 0


def test_extract_takes_reels_of_mixed_kinds(given, reads, tmp_path):
    result = tapeio.extract([given(reads[0]), reads[1]], tmp_path / "out")
    assert [each["bad_records"] for each in result["outputs"]] == [1, 1]
    assert result == run_json("extract", *reads, "-o", tmp_path / "out", "--force")


def test_compare(given, reads):
    a, b = reads
    result = tapeio.compare(given(a), given(b))
    assert not result["equal"] and codes(result["differences"]).count("data-differs") == 2
    assert result == run_json("compare", a, b)
    assert tapeio.compare(given(a), a)["equal"]


def test_compare_an_image_with_bare_blocks_in_memory(given, tmp_path):
    tapeio.write(tmp_path / "a.tap", [b"a" * 80, b"b" * 80, TAPE_MARK])
    result = tapeio.compare(given(tmp_path / "a.tap"), io.BytesIO(b"a" * 80 + b"b" * 80), block_size=80)
    assert set(codes(result["differences"])) <= {"extra-tape-marks"} and result["tapes"][1]["blocks"] == 2


def test_repair(given, tmp_path):
    broken, mended = tmp_path / "broken.tap", tmp_path / "mended.tap"
    tapeio.write(broken, [bytes([65 + number]) * 80 for number in range(9)] + [TAPE_MARK])
    broken.write_bytes(broken.read_bytes()[:-30])
    result = tapeio.repair(given(broken), mended)
    assert result["repairs"] == 1 and blocks_of(mended)[-1] == (b"I" * 58, True)
    assert result == run_json("repair", broken, mended, "--force")


def test_merge(given, reads, tmp_path):
    result = tapeio.merge([given(read) for read in reads], tmp_path / "best.tap")
    assert blocks_of(tmp_path / "best.tap") == [(b"first " * 9, False), (b"second" * 9, False)]
    assert result == run_json("merge", *reads, "-o", tmp_path / "best.tap", "--force")


def test_create(tmp_path):
    files, image = [tmp_path / "deck.txt", tmp_path / "data.bin"], tmp_path / "new.aws"
    files[0].write_text("ONE\nTWO\n")
    files[1].write_bytes(bytes(range(200)))
    date = datetime.date(1978, 11, 1)
    result = tapeio.create(files, image, form=["text", "bytes"], volume="V1", date=date)
    assert [(each["name"], each["recfm"]) for each in result["files"]] == [
        ("DECK.TXT", "FB"),
        ("DATA.BIN", "U"),
    ]
    first = image.read_bytes()
    flags = ["--as", "text", "--as", "bytes", "--volume", "V1", "--date", date, "--force"]
    assert result == run_json("create", image, *files, *flags) and image.read_bytes() == first


def test_create_from_a_file_object(tmp_path):
    tapeio.create(
        io.BytesIO(b"ONE\nTWO\n"), tmp_path / "new.tap", text=True, lrecl=4, labels="ansi", name="DECK"
    )
    assert (b"ONE TWO ", False) in blocks_of(tmp_path / "new.tap")


def test_dump(given, reads):
    result = tapeio.dump(given(reads[0]), "text", max_bytes=6, code="ascii")
    assert [(item.get("text"), item.get("bad")) for item in result["items"][:2]] == [
        ("first ", False),
        ("sec?nd", True),
    ]
    assert result == run_json("dump", reads[0], "--text", "--bytes", 6, "--code", "ascii")
    assert tapeio.dump(given(CARDS), record=range(2, 4)) == run_json("dump", CARDS, "--record", "2-3")


def test_dump_flags_a_block_with_a_parity_error(tmp_path):
    image = tmp_path / "seven.tap"
    (tmp_path / "deck.txt").write_text("".join(f"STATION {number:4d}\n" for number in range(40)))
    tapeio.create(tmp_path / "deck.txt", image, text=True, code="bcd", recfm="F", lrecl=84)
    sound = tapeio.dump(image)
    assert not sound["findings"] and not any(item.get("bad") for item in sound["items"])
    data = bytearray(image.read_bytes())
    data[479] ^= 2
    image.write_bytes(data)
    for keywords in ({}, {"block": range(5, 8)}, {"records": True}):
        result = tapeio.dump(image, **keywords)
        assert [item["block"] for item in result["items"] if item.get("bad")] == [6]
        assert [each["block"] for each in result["findings"] if each["code"] == "parity"] == [6]


@pytest.mark.parametrize(("command", "name"), [("plot", "look.png"), ("report", "page.html")])
def test_plot_and_report(command, name, given, tmp_path):
    result = getattr(tapeio, command)(given(ORBIT), tmp_path / name, title="Orbit")
    first = (tmp_path / name).read_bytes()
    assert result == run_json(command, ORBIT, "-o", tmp_path / name, "--title", "Orbit", "--force")
    assert (tmp_path / name).read_bytes() == first


@pytest.mark.parametrize(
    ("command", "keywords", "words"),
    [
        ("extract", {"form": "csv"}, "form cannot be 'csv'"),
        ("extract", {"strip": True}, "text only"),
        ("extract", {"text": True, "code": "klingon"}, "klingon"),
        ("extract", {"file": 0}, "file cannot be 0"),
        ("extract", {"trim_start": -1}, "trim_start cannot be -1"),
        ("repair", {"to": "zip"}, "zip"),
        ("merge", {"to": "zip"}, "zip"),
        ("create", {"labels": "dec"}, "labels cannot be 'dec'"),
        ("create", {"lrecl": [80, 81]}, "given 2 times for 1 file"),
        ("create", {"blksize": "800"}, "blksize cannot be '800'"),
        ("plot", {"format": "jpeg"}, "jpeg"),
        ("report", {"colour": "red"}, "colour"),
    ],
)
def test_a_wrong_argument_is_refused_before_the_input_is_read(command, keywords, words, tmp_path):
    with pytest.raises(TapeError, match=words):
        getattr(tapeio, command)(tmp_path / "missing", tmp_path / "out", **keywords)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "keywords", [{"view": "binary"}, {"block": 0}, {"record": range(1, 9, 2)}, {"skip": -1}]
)
def test_dump_refuses_a_wrong_argument(keywords):
    with pytest.raises(TapeError, match=f"{next(iter(keywords))} cannot be"):
        tapeio.dump("missing", **keywords)


def test_no_output_replaces_an_input(given, reads):
    a, b = reads
    before = a.read_bytes()
    for call in (
        lambda: tapeio.extract([b, given(a)], a, one_file=True, dataset=1, force=True),
        lambda: tapeio.extract(given(a), a, one_file=True, trim_start=1, force=True),
        lambda: tapeio.repair(given(a), a, force=True),
        lambda: tapeio.merge([b, given(a)], a, force=True),
        lambda: tapeio.create([b, a], a, force=True),
        lambda: tapeio.plot(given(a), a, force=True),
        lambda: tapeio.report(given(a), a, force=True),
    ):
        with pytest.raises(TapeError, match="is an input"):
            call()
    assert a.read_bytes() == before


@pytest.mark.parametrize("command", ["plot", "report"])
def test_no_output_replaces_the_layout(command, tmp_path):
    layout = tmp_path / "card.cpy"
    layout.write_text("       01 CARD.\n           05 LINE-TEXT PIC X(80).\n")
    with pytest.raises(TapeError, match="is an input"):
        getattr(tapeio, command)(CARDS, layout, layout=layout, force=True)


@pytest.mark.parametrize(
    ("command", "fixture", "made"),
    [
        ("extract", CARDS, "one"),
        ("repair", CARDS, "one.tap"),
        ("plot", ORBIT, "one.png"),
        ("report", CARDS, "one.html"),
    ],
)
def test_a_run_over_a_folder_goes_on_where_it_stopped(command, fixture, made, tmp_path):
    (tapes := tmp_path / "tapes").mkdir()
    out = tmp_path / "out"
    arguments = [command, tapes, *([] if command == "repair" else ["-o"]), out]
    shutil.copy(fixture, tapes / "one.tap")
    assert run(*arguments).exit_code == 0 and (out / made).exists()
    shutil.copy(fixture, tapes / "two.tap")
    summary = json.loads(run(*arguments, "--json").stdout)["summary"]
    assert (summary["done"], summary["skipped"], summary["failed"]) == (1, 1, 0)
    (shutil.rmtree if command == "extract" else type(out).unlink)(out / made)
    assert "1 done, 1 skipped" in run(*arguments).stdout and (out / made).exists()


def test_a_tape_that_was_half_extracted_is_finished_and_nothing_is_replaced(tmp_path):
    tapeio.write(tmp_path / "reel.tap", [b"one" * 9, TAPE_MARK, b"two" * 9, TAPE_MARK])
    out = tmp_path / "out"
    tapeio.extract(tmp_path / "reel.tap", out / "reel", file=1)
    (first,) = (out / "reel").iterdir()
    first.write_bytes(b"edited")
    assert tapeio.run_many(tapeio.extract, tmp_path / "reel.tap", out)["summary"]["failed"] == 1
    assert first.read_bytes() == b"edited"
    first.write_bytes(b"one" * 9)
    assert tapeio.run_many(tapeio.extract, tmp_path / "reel.tap", out)["summary"]["done"] == 1
    assert sorted(path.read_bytes() for path in (out / "reel").iterdir()) == [b"one" * 9, b"two" * 9]
