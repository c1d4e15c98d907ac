"""What a survey skips on a tape of many files must not hide anything."""

import io
import tarfile

import tapeio
from tapeio.decoding import TAPE_MARK
from tests.support import FIXTURES


def test_an_archive_and_a_compressed_one_are_found_after_many_other_files(tmp_path):
    def archive(mode):
        with tarfile.open(fileobj=(file := io.BytesIO()), mode=mode) as tar:
            tar.addfile(tarfile.TarInfo("empty"))
        return file.getvalue()

    items = [b"a note", TAPE_MARK] * 1100 + [archive("w"), TAPE_MARK, archive("w:gz"), TAPE_MARK]
    tapeio.write(tmp_path / "reel.tap", items)
    assert [each["file"] for each in tapeio.info(tmp_path / "reel.tap")["archives"]] == [1101, 1102]


def test_bidding_goes_on_past_a_thousand_files_once_one_is_known(tmp_path):
    orbit = [(FIXTURES / "hirs4.l1b").read_bytes(), TAPE_MARK]
    tapeio.write(tmp_path / "reel.tap", orbit + [b"a note", TAPE_MARK] * 1100 + orbit)
    assert [each["file"] for each in tapeio.info(tmp_path / "reel.tap")["datasets"]] == [1, 1102]
