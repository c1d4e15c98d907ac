"""Each block of each format is lost, cut or flagged in turn. Just the files that it held may suffer."""

import re

import pytest

import tapeio
from fixtures.makers import archives as made
from formats.archives import tape_dump, tar, vmfplc2, vms_backup
from formats.archives.pdp10 import characters
from formats.archives.words import from_core_dump
from tapeio import TAPE_MARK, Block
from tapeio.api.unpack import unpack
from tests.support import codes

# Every line names its file, so that a stray byte shows whose it is.
LINES = {"AAA": 150, "BBB": 3, "CCC": 333, "DDD": 41, "EEE": 129}
TEXTS = {
    f"{key}.TXT": [f"{key * 3} {n:04d} {'.' * (n % 23)}".rstrip() for n in range(count)]
    for key, count in LINES.items()
}
VARIABLE = {name: [line.encode("cp037") for line in lines] for name, lines in TEXTS.items()}
ASCII = {name: made.stream(lines).encode() for name, lines in TEXTS.items()}
TAPES = {name: tape(TEXTS) for name, tape in made.TAPES.items()} | {
    "tar in short blocks": made.unlabelled(tar.write(ASCII, block=1024)),
    "edf fixed": made.unlabelled(
        tape_dump.write({name: made.cards(TEXTS[name]) for name in TEXTS}, edf=True)
    ),
    "edf variable": made.unlabelled(tape_dump.write(VARIABLE, edf=True)),
    "old variable": made.unlabelled(tape_dump.write(VARIABLE)),
    "vmfplc2 variable": made.unlabelled(vmfplc2.write(VARIABLE)),
    "vms without xor": made.unlabelled(vms_backup.write(ASCII, group=0)),
}
HARMS = {
    "lost": lambda block: [],
    "cut": lambda block: [Block(block[: len(block) // 2 - 3], bad=True)],
    "flagged": lambda block: [Block(block[:-9] + bytes([block[-9] ^ 1]) + block[-8:], bad=True)],
    "garbled": lambda block: [Block(b"\xa5" * len(block), bad=True)],
}


def keys_in(data):
    """The files whose lines or names are in these bytes, in any of the codes."""
    views = data, data.decode("cp037").encode("latin-1"), characters(from_core_dump(data))
    return {key for key in LINES if any(key.encode() in view for view in views)}


def unpacked(items, folder):
    """The result, and the stored bytes of each named file by its key."""
    folder.mkdir()
    tapeio.write(folder / "reel.tap", items, "simh")
    result = unpack(folder / "reel.tap", folder / "out", container="simh")
    named = [
        (re.search("|".join(LINES), file["name"]), file) for file in result.files if file["kind"] == "file"
    ]
    return result, {key[0]: (folder / "out" / file["path"]).read_bytes() for key, file in named if key}


def data_blocks(items):
    return [index for index, item in enumerate(items) if item is not TAPE_MARK and len(item) != 80]


@pytest.mark.parametrize("name", TAPES)
def test_a_sound_tape_gives_its_text(name, tmp_path):
    tapeio.write(tmp_path / "reel.tap", TAPES[name], "simh")
    result = unpack(tmp_path / "reel.tap", tmp_path / "out", text=True)
    assert codes(result.findings, "error") == codes(result.findings, "warning") == []
    assert [(tmp_path / "out" / file["path"]).read_bytes() for file in result.files] == list(ASCII.values())


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("name", TAPES)
def test_only_the_files_in_a_damaged_block_suffer(name, harm, tmp_path):
    items = TAPES[name]
    _, whole = unpacked(items, tmp_path / "whole")
    problems = []
    # The blocks in the middle of a long tape are much alike.
    for index in sorted({*data_blocks(items)[:9], *data_blocks(items)[-2:], *data_blocks(items)[::13]}):
        block = items[index]
        result, files = unpacked(
            [*items[:index], *HARMS[harm](block), *items[index + 1 :]], tmp_path / str(index)
        )
        errors = " ".join(each.message for each in result.findings if each.code == "file-damaged")
        blamed = {key for key in LINES if key in errors}
        changed = {key for key in LINES if files.get(key) != whole[key]}
        inside = keys_in(block)
        if name == "dos11":
            inside = keys_in(items[index + 1] if len(block) == 14 else block)
        # Without its extents, no address in an unload can be matched with a name.
        if name == "iebcopy" and index <= data_blocks(items)[2]:
            inside = set(LINES)
        # AAA fills its last block, so nothing shows that the loss after it took none of its own.
        if (name, harm, index) == ("vmfplc2", "lost", 4):
            inside = {"AAA", "BBB"}
        if name == "vms-backup":
            inside = set()
        # DOS-11 has no length or count, so a block that is simply gone leaves no trace.
        traceless = name == "dos11" and harm == "lost" and len(block) != 14
        # Blocks after the last file may be any data set, so they get only a warning.
        traceless |= name == "dos11" and "file-in-doubt" in codes(result.findings)
        if not (changed | blamed) <= inside:
            problems.append((index, "others suffer", changed, blamed, inside))
        if changed & files.keys() - blamed and not traceless:
            problems.append((index, "not named", changed, blamed))
        if changed and not result.findings.has_errors and not traceless:
            problems.append((index, "no error"))
        problems += [(index, "foreign bytes", key) for key, data in files.items() if keys_in(data) - {key}]
    assert not problems, "\n".join(map(str, problems))
