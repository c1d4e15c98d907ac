"""The guards that every output passes through."""

import errno
import os

import filelock
import pytest

from tapeio.common.errors import TapeError
from tapeio.disk.output import one_of_many, output_file, output_path, output_tree


def write_file(folder, text, during=lambda: None, **options):
    with output_file(folder / "a", **options) as file:
        file.write(text.encode())
        during()


def write_tree(folder, text, during=lambda: None, **options):
    with output_tree(folder, ["a"], **options) as tree:
        (tree / "a").write_text(text)
        during()


def held(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


each_way = pytest.mark.parametrize("write", [write_file, write_tree])


@each_way
def test_a_rival_is_refused_and_the_first_run_ends_whole(write, tmp_path):
    def rival():
        for _ in range(2):
            with pytest.raises(TapeError, match="another run is writing"):
                write(tmp_path, "second", force=True)

    write(tmp_path, "first", rival)
    assert held(tmp_path) == {"a": "first"}


@each_way
def test_an_input_is_never_replaced(write, tmp_path):
    write(tmp_path, "old")
    with pytest.raises(TapeError, match="is an input"):
        write(tmp_path, "new", force=True, inputs=[tmp_path / "a"])
    assert held(tmp_path) == {"a": "old"}


@each_way
def test_a_file_that_appears_meanwhile_is_kept(write, tmp_path):
    with pytest.raises(TapeError, match="--force"):
        write(tmp_path, "ours", lambda: (tmp_path / "a").write_text("theirs"))
    assert held(tmp_path) == {"a": "theirs"}


@each_way
def test_the_old_file_stays_until_the_new_one_is_on_disk(write, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    write(tmp_path, "old")
    with pytest.raises(TapeError, match="no space left"):
        write(tmp_path, "new", force=True)
    assert held(tmp_path) == {"a": "old"}


@each_way
def test_a_disk_without_locks_can_be_written(write, tmp_path, monkeypatch):
    def no_locks(descriptor, blocking):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock, "lock_descriptor", no_locks)
    write(tmp_path, "whole")
    assert held(tmp_path) == {"a": "whole"}


@each_way
def test_a_rerun_accepts_only_what_it_would_write(write, tmp_path):
    write(tmp_path, "old")
    before = (tmp_path / "a").stat().st_ino
    with one_of_many():
        write(tmp_path, "old")
        with pytest.raises(TapeError, match="differs"):
            write(tmp_path, "new")
        with pytest.raises(TapeError, match="is an input"):
            write(tmp_path, "old", inputs=[tmp_path / "a"])
    assert (held(tmp_path), (tmp_path / "a").stat().st_ino) == ({"a": "old"}, before)
    with pytest.raises(TapeError, match="--force"):
        write(tmp_path, "old")


def test_nothing_of_a_tree_moves_if_one_file_differs(tmp_path):
    write_file(tmp_path, "old")
    with pytest.raises(TapeError, match="differs"), one_of_many(), output_tree(tmp_path, "0abc") as tree:
        for name in "0abc":
            (tree / name).write_text("new")
    assert held(tmp_path) == {"a": "old"}


def test_outputs_of_other_names_are_written_side_by_side(tmp_path):
    with output_path(tmp_path / "b") as partial:
        partial.write_text("2")
        write_file(tmp_path, "1")
    assert held(tmp_path) == {"a": "1", "b": "2"}


def test_a_rival_that_ends_just_as_this_run_starts_does_not_stop_it(tmp_path, monkeypatch):
    def removed_at_once(folder, **keywords):
        monkeypatch.undo()

    monkeypatch.setattr(type(tmp_path), "mkdir", removed_at_once)
    with output_file(tmp_path / "new") as file:
        file.write(b"whole")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"whole"]
