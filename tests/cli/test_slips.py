"""The slips that people make: each is taken as it was meant, or answered with the right way."""

import gzip
import os
import random
import shutil
import subprocess

import pytest
import xarray

import tapeio
from tapeio import TAPE_MARK, Block
from tests.support import FIXTURES, TAPEIO, codes, run, run_json

ORBITS, TOVS, LABELLED = (FIXTURES / name for name in ("avhrr_gac.tap", "tovs.tap", "labelled.aws"))
RUT, MSU = FIXTURES / "nimbus7_rut_s.tap", FIXTURES / "msu.l1b"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_bad_block(source, file, block=1):
    with tapeio.open(source) as tape:
        items = [
            Block(item, bad=True)
            if item is not TAPE_MARK and (item.file, item.block) == (file, block)
            else item
            for item in tape.items()
        ]
    tapeio.write("bad.tap", items, force=True)
    return "bad.tap"


@pytest.mark.parametrize(
    ("arguments", "answer"),
    [
        (["inf", MSU], "did you mean info?"),
        (["info", MSU, "--format", "avhrr"], "did you mean avhrr-klm or avhrr-pod?"),
        (["info", MSU, "--container", "simhh"], "did you mean simh?"),
        (["decode", ORBITS, "-o", "x", "--variables", "radiance_4"], "give --radiance too"),
        (["decode", ORBITS, "-o", "x", "--variables", "reflectence_1"], "did you mean reflectance_1"),
        (["decode", TOVS, "-O", "x.nc"], "pick one with --dataset"),
        (["decode", TOVS, "--file", 9, "-o", "x"], "no data set that starts in file 9"),
        (["decode", MSU, "-O", "x.xlsx"], "writes no .xlsx file"),
        (["decode", MSU, "-O", "x.nc", "-o", "y"], "give one of them"),
        (["decode", MSU], "Missing option '-o'"),
        (["extract", LABELLED, "-O", "x.txt"], "pick one with --dataset"),
        (["extract", LABELLED, "-o", "x", "--as", "csv"], "use `tapeio decode`"),
        (["extract", LABELLED, "-o", "x", "--layout", "a.py"], "use `tapeio decode`"),
        (["convert", ORBITS, "x.nc", "--to", "netcdf"], "use `tapeio decode`"),
        (["convert", FIXTURES, "x.tap"], "names one image"),
        (["info", "-", MSU], "give - alone"),
    ],
)
def test_a_refusal_shows_the_way_and_writes_nothing(arguments, answer):
    result = run(*arguments)
    assert (result.exit_code, os.listdir()) == (2, [])
    assert answer in result.stderr


def test_a_plain_match_is_taken():
    for spelling in ("noaa9", "NOAA 09", "noaa-9"):
        (dataset,) = run_json("INFO", MSU, "--format", "MSU", "--platform", spelling)["datasets"]
        assert dataset["platform"] == "NOAA-9"
    (dataset,) = run_json("decode", TOVS, "--dataset", "MSU", "--to", "nc", "-o", "out")["datasets"]
    assert dataset["format"] == "msu"


def test_an_image_with_the_name_of_data_is_written_with_a_warning():
    result = run("convert", LABELLED, "orbit.nc")
    assert result.exit_code == 0 and "`tapeio decode` or `tapeio extract`" in result.stderr
    assert run("compare", LABELLED, "orbit.nc").exit_code == 0
    assert run("convert", LABELLED, "-o", "reel.tap").stderr == ""


@pytest.mark.parametrize(("command", "name"), [("decode", "one.nc"), ("extract", "one.txt")])
def test_small_o_makes_a_folder_and_capital_o_a_file(command, name, tmp_path):
    result = run(command, TOVS, "--dataset", 2, "-o", name)
    assert result.exit_code == 0 and "as a folder" in result.stderr and "-O FILE" in result.stderr
    (inside,) = (tmp_path / name).iterdir()
    result = run(command, TOVS, "--dataset", 2, "-O", f"file-{name}")
    assert result.exit_code == 0 and "folder" not in result.stderr
    assert ("give --text" in result.stderr) == (command == "extract")
    assert (tmp_path / f"file-{name}").read_bytes() == inside.read_bytes()
    assert run(command, TOVS, "--dataset", 2, "-O", f"file-{name}").exit_code == 2


@pytest.mark.parametrize("command", ["decode", "extract"])
def test_the_status_is_that_of_the_chosen_data_set(command):
    image = with_bad_block(TOVS, 3)
    for choice, status in (("--dataset=1", 0), ("--file=2", 0), ("--dataset=3", 1), ("--file=3", 1)):
        result = run(command, image, choice, "-o", "out", "--force")
        assert (result.exit_code, "bad-block" in result.stderr) == (status, bool(status))


@pytest.mark.parametrize(("file", "statuses"), [(3, [1, 0]), (4, [0, 1]), (6, [0, 1])])
def test_a_label_belongs_to_its_data_set(file, statuses):
    image = with_bad_block(LABELLED, file, 2)
    assert [run("extract", image, "--dataset", number, "-o", "-").exit_code for number in (1, 2)] == statuses


def test_data_sets_in_one_file_have_their_own_findings():
    with tapeio.open(ORBITS) as tape:
        blocks = list(tape.blocks) * 2
    blocks[-3] = Block(blocks[-3], bad=True)
    tapeio.write("one-file.tap", [*blocks, TAPE_MARK, TAPE_MARK])
    found = [run_json("decode", "one-file.tap", "--dataset", number, "-o", "out") for number in (1, 2)]
    assert ["bad-block" in codes(each["findings"]) for each in found] == [False, True]


def test_findings_that_are_only_counted_go_with_their_data_set():
    with tapeio.open(TOVS) as tape:
        damaged = [Block(b"noise", bad=True)] * 1100
        tapeio.write("many.tap", [*tape.files[1].blocks, TAPE_MARK, *damaged, TAPE_MARK, TAPE_MARK])
    assert [run("extract", "many.tap", "--file", file, "-o", "-").exit_code for file in (1, 2)] == [0, 1]
    assert run("decode", "many.tap", "--file", 1, "-o", "out").exit_code == 0


def test_help_lists_the_options_of_single_formats_last():
    text = run("decode", "--help").stdout.partition("Options:")[2]
    assert text.index("--to") < text.index("--layout") < text.index("--jobs") < text.index("--dialect")
    assert text.count("\n") < 70 and "mantissa" not in text
    explained = run("decode", "--help-formats")
    assert (explained.exit_code, "mantissa" in explained.stdout) == (0, True)


def test_a_file_is_the_same_everywhere():
    decoded = run_json("decode", RUT, "--dataset", 1, "-o", "a")
    assert "numbering-differs" in codes(decoded["findings"])
    assert run_json("decode", RUT, "--file", 2, "-o", "b")["datasets"] == decoded["datasets"]
    assert run_json("extract", RUT, "--file", 2, "-o", "c")["outputs"][0]["file"] == 2
    assert {each.attrs["source_file"] for each in tapeio.decode(RUT, file=3)} == {3}
    assert [each.attrs["source_file"] for each in tapeio.decode(TOVS, dataset="ssu")] == [3]
    assert xarray.open_dataset(TOVS, file=2).attrs["source_file"] == 2


def test_xarray_guesses_the_engine_by_content(tmp_path):
    assert xarray.open_dataset(shutil.copy(MSU, "orbit")).attrs["instrument"] == "MSU"
    (tmp_path / "noise.tap").write_bytes(random.Random(1).randbytes(5000))
    with pytest.raises(ValueError, match="did not find a match"):
        xarray.open_dataset("noise.tap")


def test_a_file_that_gives_no_data_set_is_a_warning_in_python():
    tapeio.write("two.tap", [MSU.read_bytes(), TAPE_MARK, random.Random(1).randbytes(5000), TAPE_MARK])
    with pytest.warns(UserWarning, match="file 2"):
        assert len(list(tapeio.decode("two.tap"))) == 1


def test_compare_tells_when_only_parity_differs():
    tapeio.write("bare.tap", [bytes(range(1, 64)) * 4] * 5)
    run("convert", "bare.tap", "odd.tap", "--parity", "odd")
    assert "try --ignore-parity" in run("compare", "bare.tap", "odd.tap").stdout
    for name, text in (("upper.tap", "SOME TEXT " * 8), ("lower.tap", "some text " * 8)):
        tapeio.write(name, [text.encode("cp037")] * 5)
    assert "parity" not in run("compare", "upper.tap", "lower.tap").stdout


def test_a_file_that_hides_the_formats_is_named(tmp_path):
    (tmp_path / "formats.py").write_text("RECORD = None\n")
    result = subprocess.run([*TAPEIO, "decode", ORBITS, "-o", "out"], capture_output=True, text=True)
    assert result.returncode == 2
    assert f"{tmp_path / 'formats.py'} hides" in result.stderr and "avhrr-pod" in result.stderr


def test_a_dash_is_standard_input():
    piped = subprocess.run([*TAPEIO, "convert", "-", "copy.tap"], input=gzip.compress(LABELLED.read_bytes()))
    assert piped.returncode == 0
    assert run("compare", "-", "copy.tap", input=LABELLED.read_bytes()).exit_code == 0
    assert run("decode", "-", "-o", ".", input=MSU.read_bytes()).stdout.startswith("stdin_0001_")


def test_python_gives_what_the_commands_do():
    summary = run_json("info", LABELLED)
    assert tapeio.info(LABELLED) == summary
    assert tapeio.verify(TOVS) == run_json("verify", TOVS)
    assert tapeio.convert(LABELLED, "a.het") == run_json("convert", LABELLED, "a.het", "--force")
    with tapeio.open(LABELLED) as tape, tapeio.open(TOVS) as unlabelled:
        assert (tape.labels, unlabelled.labels) == (summary["labels"], None)
    with pytest.raises(tapeio.TapeError, match="choose from odd"):
        tapeio.convert(LABELLED, "b.tap", parity="none")


@pytest.mark.parametrize(
    "arguments",
    [
        ("create", "-", MSU),
        ("convert", TOVS, "-"),
        ("repair", TOVS, "-"),
        ("merge", TOVS, TOVS, "-o", "-"),
        ("plot", MSU, "-o", "-"),
        ("report", LABELLED, "-o", "-"),
        ("decode", MSU, "-o", "-"),
        ("decode", MSU, "-O", "-"),
        ("decode", MSU, TOVS, "-o", "-"),
        ("verify", LABELLED, "--catalogue", "-"),
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_dash_never_becomes_the_name_of_an_output(arguments):
    result = run(*arguments)
    assert result.exit_code == 2 and "cannot go to standard output" in result.stderr and not os.listdir()


def test_a_second_verify_does_not_claim_to_have_skipped_what_it_read():
    _, second = (run("verify", LABELLED, "--catalogue", "list.jsonl").stdout for _ in range(2))
    assert "0 done, 1 read again and unchanged" in second and "skipped" not in second


def test_every_help_names_the_options_of_single_formats_in_one_order():
    lists = {run(name, "--help").stdout.split("single formats")[1] for name in ("info", "plot", "decode")}
    assert len(lists) == 1
