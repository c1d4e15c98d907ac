"""The rules for damage in formats that number no blocks, each on the smallest archive that needs it."""

import pytest

from formats.archives import tape_dump, tar, vmfplc2
from tapeio import Record
from tapeio.archives import Findings, Member, Stream
from tests.archives.tapes import entry
from tests.support import codes

END = bytes(2048)


def read(module, blocks):
    """Each named file's bytes, with zeros for its holes; the names of the damaged ones; and the findings."""
    findings, files, damaged = Findings(), {}, []
    for member in module.read(Stream.from_records(blocks), findings):
        if isinstance(member, Member) and not member.is_nameless:
            data = b""
            for offset, chunk in member.chunks():
                data = data.ljust(offset, b"\0") + chunk
            name = member.name.split()[0]
            files[name] = data
            damaged += [name] * bool(member.faults)
    return files, damaged, codes(findings)


def binary(size, first=1):
    """Bytes with no zero among them."""
    return bytes((first + at) % 251 + 1 for at in range(size))


def in_blocks(*entries):
    data = b"".join(entries) + END
    return [data[at : at + 2048].ljust(2048, b"\0") for at in range(0, len(data), 2048)]


def test_a_cut_tar_block_leaves_a_hole_of_its_size():
    a = binary(7680)
    blocks = in_blocks(entry("a", a), entry("b", b"b"))
    blocks[1] = Record(blocks[1][:1000], bad=True)
    assert read(tar, blocks)[:2] == ({"a": a[:2536] + bytes(1048) + a[3584:], "b": b"b"}, ["a"])


def test_the_padding_shows_whether_the_bytes_after_a_loss_are_the_files_own():
    a, b = binary(9000), binary(5500, 7)
    blocks = in_blocks(entry("a", a), entry("b", b), entry("c", b"c"))
    inside, _, _ = read(tar, blocks[:1] + blocks[3:])
    assert inside["a"] == a[:1536] + a[5632:]
    with_next_header, _, _ = read(tar, blocks[:1] + blocks[7:])
    assert with_next_header["a"] == a[:1536]


def test_a_tar_that_is_cut_keeps_the_zeros_before_the_cut():
    a = binary(1000) + bytes(9000)
    assert read(tar, [entry("a", a)[:2048]])[:2] == ({"a": a[:1536]}, ["a"])


def test_junk_for_padding_is_no_damage():
    files = {name: binary(3000, ord(name)) for name in "abc"}
    entries = [entry(name, data)[:-72] + b"?" * 72 for name, data in files.items()]
    assert read(tar, in_blocks(*entries)) == (files, [], [])


def test_padding_left_from_the_unit_before_is_no_damage():
    files = {name: binary(3000, ord(name)) for name in "abc"}
    entries = [entry(name, data) for name, data in files.items()]
    entries[2] = entries[2][:-72] + entries[2][-584:-512]
    assert read(tar, in_blocks(*entries)) == (files, [], [])


def test_a_file_whose_only_zeros_end_it_gets_a_warning():
    a = binary(2900) + bytes(100)
    assert read(tar, in_blocks(entry("a", a))) == ({"a": a}, [], ["file-in-doubt"])


def test_a_stored_tar_with_no_closing_zeros_is_one_file():
    inner = entry("x", binary(2048)) + entry("y", binary(512))
    assert read(tar, in_blocks(entry("a", inner), entry("b", b"b"))) == ({"a": inner, "b": b"b"}, [], [])


@pytest.mark.parametrize(
    ("size", "ruined"),
    [(3584, bytes(2048)), (3500, binary(2048)), (3584, Record(binary(2048), bad=True))],
    ids=["zeros", "noise after padding", "a bad block"],
)
def test_a_file_is_whole_though_the_next_header_is_ruined(size, ruined):
    blocks = in_blocks(entry("a", binary(size)), entry("b", binary(1536)), entry("c", b"c"))
    blocks[2] = ruined
    assert read(tar, blocks)[:2] == ({"a": binary(size), "c": b"c"}, [])


def test_a_block_of_the_wrong_length_leaves_a_file_in_doubt():
    blocks = in_blocks(entry("a", binary(512)), entry("b", binary(512)), entry("c", b"c"))
    blocks[0] = blocks[0][:600] + blocks[0][700:]
    assert read(tar, blocks)[1] == ["a"]


def cards(letter, count):
    return [f"{letter} {number}".ljust(80).encode("cp037") for number in range(count)]


def test_a_cms_file_takes_only_as_many_blocks_as_its_status_counts():
    a, b = cards("A", 20), cards("B", 20)
    blocks = list(tape_dump.write({"A.X": a, "B.X": b}))
    # A fills its last block, so nothing shows that the loss took only its status.
    assert read(tape_dump, blocks[:2] + blocks[3:])[:2] == ({"B": b"".join(b)}, ["B"])


@pytest.mark.parametrize("edf", [False, True])
def test_a_cms_file_starts_after_a_block_that_ends_another(edf):
    b = cards("B", 130)
    blocks = list(tape_dump.write({"A.X": cards("A", 3), "B.X": b}, edf))
    files, damaged, _ = read(tape_dump, blocks[:1] + blocks[3:])
    assert (files["B"], damaged) == (b"".join(b)[4096 if edf else 800 :], ["B"])


def test_an_edf_block_of_the_wrong_length_ends_another_file():
    blocks = list(tape_dump.write({"A.X": cards("A", 3), "B.X": cards("B", 5)}, edf=True))
    assert read(tape_dump, [blocks[0], blocks[3]])[:2] == ({"B": b""}, ["B"])


def test_a_vmfplc2_block_that_is_sent_again_is_dropped():
    a = cards("A", 100)
    blocks = list(vmfplc2.write({"A.X": a}))
    assert read(vmfplc2, [*blocks, blocks[-1]]) == ({"A": b"".join(a)}, [], [])


def test_a_vmfplc2_file_does_not_take_a_later_files_blocks():
    blocks = list(vmfplc2.write({"A.X": cards("A", 58), "B.X": cards("B", 53)}))
    files, damaged, _ = read(vmfplc2, blocks[:2] + blocks[5:])
    assert "B ".encode("cp037") not in files["A"] and damaged == ["A"]


def test_a_full_vmfplc2_file_is_in_doubt_when_more_blocks_follow():
    blocks = list(vmfplc2.write({"A.X": cards("A", 100), "B.X": cards("B", 103)}))
    assert read(vmfplc2, blocks[:2] + blocks[4:])[1] == ["A"]
