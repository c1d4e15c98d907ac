"""Dump, cpio, CP-V, NETDATA, IEHMOVE, MAGSAV and ITS DUMP: sound, loose, nested, over reels, and damaged."""

import io
import re
import subprocess
import sys

import pytest

import tapeio
from fixtures.makers import backups as made
from fixtures.makers.archives import cards, unlabelled
from formats.archives import cpio, cpv, iehmove, magsav, netdata, tar, unix_dump
from formats.archives.detection import CPIO_MAGICS, DUMP_FORMS, dump_form
from formats.archives.pdp10 import characters
from formats.archives.words import from_core_dump, to_core_dump
from tapeio import TAPE_MARK, Block
from tests.containers.images import PARTS
from tests.support import ROOT, codes, run

# Every line names its file, so that a stray byte shows whose it is.
LINES = {"AAA": 150, "BBB": 3, "CCC": 633, "DDD": 41, "EEE": 229}
TEXTS = {
    f"{key}.TXT": [f"{key * 3} {n:04d} {'.a' * (n % 13)}".rstrip() for n in range(count)]
    for key, count in LINES.items()
}
ASCII, EBCDIC = made.unix_files(TEXTS), made.ebcdic_files(TEXTS)
TAPES = {name: tape(TEXTS) for name, tape in made.TAPES.items()}
TAPES |= {f"dump {form}": unlabelled(*unix_dump.write(ASCII, form, block=3)) for form in list(DUMP_FORMS)[1:]}
TAPES |= {
    f"cpio {form}": unlabelled(cpio.write(ASCII, form, 2048))
    for form in CPIO_MAGICS.values()
    if form != "odc"
}
TAPES |= {
    "cpv plain": unlabelled(*cpv.write(EBCDIC)),
    "cpv keyed": unlabelled(*cpv.write(EBCDIC, keyed=True)),
    "netdata fixed": unlabelled(made.blocked(netdata.write({name: cards(TEXTS[name]) for name in TEXTS}))),
    "netdata variable": unlabelled(made.blocked(netdata.write(EBCDIC, recfm=0x50))),
    "magsav drb": unlabelled(magsav.write_drb(made.prime_files(TEXTS, "<DISK>OCEAN"))),
}
HARMS = {
    "lost": lambda block: [],
    "short": lambda block: [block[: len(block) // 2 - 3]],
    "cut": lambda block: [Block(block[: len(block) // 2 - 3], bad=True)],
    "flagged": lambda block: [Block(block[:-5] + bytes([block[-5] ^ 1]) + block[-4:], bad=True)],
    "garbled": lambda block: [Block(b"\xa5" * len(block), bad=True)],
    "repeated": lambda block: [block, block],
}


def image(items):
    return io.BytesIO(b"".join(PARTS["simh"](items)))


def loose(items):
    return b"".join(item for item in items if item is not TAPE_MARK)


def by_key(result):
    named = (
        (re.search("|".join(LINES), file["name"]), file) for file in result.files if file["kind"] == "file"
    )
    return {key[0]: file for key, file in named if key}


def texts_of(source, folder):
    result = tapeio.unpack(source, folder, text=True)
    return result, [(folder / file["path"]).read_bytes() for file in by_key(result).values()]


def complaints(result):
    return {*codes(result.findings, "error"), *codes(result.findings, "warning")}


def owners(items):
    """For each block's index, the files of which it holds something."""
    found, last = {}, set()
    for index, block in enumerate(items):
        if block is not TAPE_MARK:
            views = [block, block.decode("cp037").encode("latin-1"), characters(from_core_dump(block))]
            views.append(bytes(byte & 0x7F for byte in block))
            found[index] = {key for key in LINES if any(key.encode() in view for view in views)}
            for at in range(0, len(block), 512):  # A dump's header has no name, only an inode number.
                if form := dump_form(block[at : at + 1024]):
                    kind, _, _, _, inode, *_ = form.fields.unpack_from(block, at)
                    found[index] |= (
                        set() if kind not in (2, 4) else {list(LINES)[inode - 3]} if inode > 2 else set(LINES)
                    )
            last = found[index] = found[index] or ({max(last)} if last else set())
    return found


def leaves_no_trace(name, items, index):
    """ITS counts nothing. In a keyed CP-V file, a block of whole records can go if the one before is as long."""
    if name == "cpv keyed" and index and TAPE_MARK not in items[index - 1 : index + 2]:
        before, block, after = items[index - 1 : index + 2]
        return len(before) == len(block) and block[8] & after[8] & 1
    return name == "its-dump"


@pytest.mark.parametrize("way", ["tape", "loose", "nested"])
@pytest.mark.parametrize("name", TAPES)
def test_a_sound_archive_gives_its_text(name, way, tmp_path):
    data = loose(TAPES[name])
    nested = unlabelled(tar.write({"inner": data}))
    result, texts = texts_of(
        io.BytesIO(data) if way == "loose" else image(nested if way == "nested" else TAPES[name]), tmp_path
    )
    assert texts == list(ASCII.values())
    assert complaints(result) == ({"file-in-doubt"} if name == "its-dump" and way != "tape" else set())


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("name", TAPES)
def test_only_the_files_in_a_damaged_block_suffer(name, harm):
    items, problems = TAPES[name], []
    whole, inside = by_key(tapeio.unpack(image(items))), owners(items)
    indexes = list(inside)
    # These formats are known by their first block alone.
    first = name.startswith(("netdata", "iehmove"))
    for index in sorted({*indexes[first:8], *indexes[-3:], *indexes[1 :: len(indexes) // 8 + 1]}):
        result = tapeio.unpack(
            image([*items[:index], *HARMS[harm](items[index]), *items[index + 1 :]]), container="simh"
        )
        files = by_key(result)
        blamed = {key for key, file in files.items() if file["damaged"]}
        changed = {key for key in LINES if key not in files or files[key]["sha256"] != whole[key]["sha256"]}
        allowed = inside[index]
        # In NETDATA only their order ties the later files to their names.
        if name.startswith("netdata ") and "INMR03".encode("cp037") in items[index]:
            allowed = {key for key in LINES if key >= min(allowed)}
        if not (changed | blamed) <= allowed:
            problems.append((index, "others suffer", changed, blamed, allowed))
        if harm == "lost" and leaves_no_trace(name, items, index):
            continue
        if changed & files.keys() - blamed:
            problems.append((index, "not named", changed, blamed))
        if changed and not result.findings.has_errors:
            problems.append((index, "no error"))
    assert not problems, "\n".join(map(str, problems))


@pytest.mark.parametrize("name", TAPES)
def test_an_archive_that_stops_inside_a_file_fails_verify_and_unpack(name, tmp_path):
    items = TAPES[name]
    own = [index for index, keys in owners(items).items() if "CCC" in keys and len(items[index]) > 100]
    (tmp_path / "cut.tap").write_bytes(image(items[: own[len(own) // 2]]).getvalue())
    files = by_key(tapeio.unpack(tmp_path / "cut.tap"))
    assert [files[key]["damaged"] for key in ("AAA", "BBB", "CCC")] == [False, False, True]
    verified = run("verify", tmp_path / "cut.tap")
    assert verified.exit_code and "CCC" in verified.stdout + verified.stderr


def reels(folder, *tapes):
    for number, items in enumerate(tapes):
        tapeio.write(folder / f"{number}.tap", items, "simh")
    return [folder / f"{number}.tap" for number in range(len(tapes))]


@pytest.mark.parametrize("form", DUMP_FORMS)
def test_the_reels_of_a_dump_are_joined(form, tmp_path):
    paths = reels(tmp_path, *map(unlabelled, unix_dump.write(ASCII, form, block=2, reel=5)))
    result, texts = texts_of(paths, tmp_path / "out")
    assert len(paths) > 3 and texts == list(ASCII.values()) and not complaints(result)

    gapped = tapeio.unpack([*paths[:2], *paths[3:]])
    files, whole = by_key(gapped), by_key(result)
    assert gapped.findings.has_errors
    assert all(file["damaged"] or file["sha256"] == whole[key]["sha256"] for key, file in files.items())
    assert "starts-on-another-reel" in complaints(tapeio.unpack(paths[1]))
    assert "archive-end-missing" in complaints(tapeio.unpack(paths[0]))


def test_a_dump_keeps_holes_links_and_a_dump_within_it(tmp_path):
    inner = b"".join(unix_dump.write({"x": b"y"}, "4.1BSD")[0])
    files = {"sparse": b"a" + bytes(300_000) + b"b" + bytes(9000), "one": b"1", "same": b"1", "inner": inner}
    result = tapeio.unpack(image(unlabelled(*unix_dump.write(files))), tmp_path)
    assert {name: (tmp_path / name).read_bytes() for name in files} == files
    assert (tmp_path / "one").samefile(tmp_path / "same") and not complaints(result)


@pytest.mark.parametrize("form", CPIO_MAGICS.values())
def test_the_reels_of_a_cpio_are_joined(form, tmp_path):
    blocks = cpio.write(ASCII, form, 1024)
    paths = reels(tmp_path, *map(unlabelled, (blocks[:3], blocks[3:8], blocks[8:])))
    result, texts = texts_of(paths, tmp_path / "out")
    assert texts == list(ASCII.values()) and not complaints(result)
    alone = tapeio.unpack(paths[1])
    assert not by_key(alone)["BBB"]["damaged"] and alone.findings.has_errors


def test_a_loss_that_leaves_a_cpio_header_in_place_shows_in_the_padding():
    blocks = cpio.write({"a": b"x", "AAA": b"a" * 1001, "BBB": b"b" * 908, "CCC": b"c"}, "newc", 1024)
    files = by_key(tapeio.unpack(image(unlabelled([blocks[0], *blocks[2:]]))))
    assert {key: file["damaged"] for key, file in files.items()} == {"AAA": True, "CCC": False}


def test_an_its_file_of_one_block_cannot_vanish_unseen():
    items = TAPES["its-dump"]
    assert complaints(tapeio.unpack(image([*items[:2], *items[3:]]))) >= {"archive-damaged"}


def test_cpv_segments_in_blocks_of_their_own_and_files_without_trailers(tmp_path):
    labels, label, _, _, end = cpv.write({"AAA": [b""]})
    pointer = bytes.fromhex("0000 0001 03000000 0500 0bb8")
    result, texts = texts_of(
        image(unlabelled(labels, *[label, [pointer, b"\xc1" * 3000]] * 2, end)), tmp_path
    )
    assert texts == [b"A" * 3000 + b"\n"] and len(result.files) == 2 and not result.findings.has_errors


def test_an_iehmove_alias_has_the_bytes_of_its_member(tmp_path):
    data = b"".join(iehmove.write("LIB", {"BBB": [], "AAA": cards(["tide"])}))
    data = data.replace("BBB     ".encode("cp037") + b"\0\0\1", "BBB     ".encode("cp037") + b"\0\0\2")
    assert texts_of(io.BytesIO(data), tmp_path)[1] == [b"tide\n"] * 2


def test_a_dump_s_repeated_or_short_block_leaves_the_other_bytes_in_place(tmp_path):
    content = bytes(range(1, 251)) * 100
    blocks = unix_dump.write({"a": content}, block=4)[0]
    result = tapeio.unpack(image(unlabelled([*blocks[:4], *blocks[3:]])), tmp_path / "twice")
    assert (tmp_path / "twice" / "a").read_bytes() == content and complaints(result) == {"file-in-doubt"}
    result = tapeio.unpack(image(unlabelled([*blocks[:2], blocks[2][:96], *blocks[3:]])), tmp_path / "short")
    assert (tmp_path / "short" / "a").read_bytes() == content[:96] + bytes(4000) + content[4096:]
    assert result.files[0]["damaged"]


def test_checksums_catch_a_changed_byte():
    for name, at in (("cpio crc", 300), ("cpv-labelled", 200)):
        data = bytearray(loose(TAPES[name]))
        data[at] ^= 1
        files = by_key(tapeio.unpack(io.BytesIO(data)))
        assert [key for key, file in files.items() if file["damaged"]] == ["AAA"]


def test_compressed_source_keeps_every_byte_and_run_of_blanks(tmp_path):
    lines = [f"{'a' * (n % 7)}{' ' * n}¬{n}" for n in range(200)] + [""]
    deck = cpv.compress([line.encode("cp037") for line in lines])
    files = {"AAA": [*deck, "after".encode("cp037") + b"\x15", *deck], "BBB": [], "CCC": [b"\xc1" * 5000]}
    result, texts = texts_of(image(unlabelled(*cpv.write(files))), tmp_path)
    assert texts == ["\n".join([*lines, "after", *lines, ""]).encode(), b"", b"A" * 5000 + b"\n"]
    assert not any(file["damaged"] for file in result.files)


def test_a_sequential_iehmove_unload_outruns_its_card_numbers(tmp_path):
    blocks = [b"".join(cards([f"{number:80d}"])) * 40 for number in range(1700)]
    result = tapeio.unpack(io.BytesIO(b"".join(iehmove.write("TIDE.DATA", {"": blocks}))), tmp_path)
    assert (tmp_path / "TIDE.DATA").read_bytes() == b"".join(blocks) and not complaints(result)


def test_its_on_seven_tracks_with_a_link_and_a_year_of_one_bit(tmp_path):
    tape = [
        [from_core_dump(block).tolist() for block in file] for file in made.its.write(made._its_files(TEXTS))
    ]
    target = tape[0][0][4:11]
    tape.append(
        [
            [
                *target[:2],
                target[2] + (1 << 30),
                target[3],
                1 << 18,
                (6 << 5 | 2) << 18,
                0,
                *target[2:4],
                target[1],
            ]
        ]
    )
    frames = [
        [bytes(w >> s & 63 for w in block for s in range(30, -1, -6)) for block in file] for file in tape
    ]
    for number, files in enumerate((frames, [list(map(to_core_dump, file)) for file in tape])):
        result, texts = texts_of(image(unlabelled(*files)), tmp_path / str(number))
        assert texts == list(ASCII.values())
        assert (tmp_path / str(number) / "OCEAN" / "BAA TXT").read_bytes() == texts[0]
        assert result.files[-1]["date"] == "1984-06-02T00:00:00"


def test_bidding_imports_no_reader():
    code = "import sys, formats.archives; print([m for m in sys.modules if m.endswith(('construct', 'gathering'))])"
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True).stdout
        == "[]\n"
    )


@pytest.mark.parametrize("page", ["cp037", "cp1047", "cp500"])
def test_the_brackets_of_compressed_source_choose_its_page(page, tmp_path):
    lines = [f"A{n} : ARRAY[1..{n}] OF CHAR;" for n in range(40)]
    brackets = bytes.maketrans(
        b"\xba\xbb", {"cp037": b"\xba\xbb", "cp1047": b"\xad\xbd", "cp500": b"\x4a\x5a"}[page]
    )
    deck = cpv.compress([line.encode("cp037").translate(brackets) for line in lines])
    result = tapeio.unpack(image(unlabelled(*cpv.write({"P": deck}))), tmp_path, text=True)
    assert (tmp_path / "P").read_text("utf-8").splitlines() == lines
    assert ("code-detected" in codes(result.findings)) == (page != "cp037")


def test_an_its_dump_without_its_first_block_is_reported():
    assert tapeio.unpack(image(TAPES["its-dump"][1:])).findings.has_errors


def test_an_its_file_that_has_lost_its_last_block_is_in_doubt():
    items = TAPES["its-dump"]
    lasts = [
        at for at in range(1, len(items) - 1) if items[at + 1] is TAPE_MARK not in items[at - 1 : at + 1]
    ]
    found = [complaints(tapeio.unpack(image([*items[:at], *items[at + 1 :]]))) for at in lasts]
    assert found and all(each == {"file-in-doubt"} for each in found)
