"""What `unpack --text` delivers from every real tape at hand. docs/proof.md quotes the counts of these tables.

The tables are model-labelled: each tape's output was read, and a line of its text is kept here.
"""

import pytest

import tapeio
from tests.support import shared

# The image: how many files come out, how many of them as text, and words that one of those must hold.
DELIVERED = {
    "archives/cms_tape_opcodes.aws.gz": (612, 612, "&NAME    ADBR  &R1,&R2"),
    "archives/cpv_assembler.tap.xz": (29, 17, "XAPDATA  DSECT    0"),
    "archives/cpv_damaged.tap.xz": (17, 12, "P A S C A L"),
    "archives/cpv_pascal.tap.xz": (103, 58, "PACKED ARRAY (.0..3.)"),
    "archives/dump_43bsd_root.gz": (312, 47, "alias mail Mail\nset history=100"),
    "archives/dump_gould_reel2.tap.xz": (1150, 834, "Example USERFILE"),
    "archives/dump_unix_v7.tap.xz": (2149, 1826, 'trap "" 1 15'),
    "archives/its_dump.tap.xz": (11, 4, "EMACS"),
    "archives/magsav_drb.tap.xz": (180, 115, "/* Share EMACS.\n"),
    "archives/magsav_old.tap.xz": (141, 90, "; Initialize EMACS libraries"),
    "archives/tops20_dumper_third.tap.gz": (1, 0, ""),
    "archives/vmfplc2_edgar.aws.gz": (118, 106, "&LBL     CALL  &MODULE"),
    "archives/vms_backup_imppat.tap.gz": (5, 4, "$\ton error then goto ERROR\n"),
    "faults/real/hp_fmgr.tap.gz": (46, 1, "DOS III B (24307B)"),
    "faults/real/i650_mt0.tap.gz": (1, 1, "\n000039500?"),
    "faults/real/iehmove_snobol.aws.gz": (1, 0, ""),
    "faults/real/rsts_tm0.tap.gz": (1, 0, ""),
    "faults/real/tops10_bcpl.tap.gz": (66, 50, "PARSE.CMD\nTRANS.CMD"),
    "tapes/ctss_cmfl01_p7b.tap": (51, 1, "CTSS INITIALIZATION"),
    "tapes/decus_emacs_broken.tap": (162, 162, "terminal control module"),
    "tapes/dos11_magtape.tap": (9, 9, "0\n    1 ABCDEF"),
    "tapes/lisp15_job.mt": (1, 1, "TEST  FACTORIAL"),
    "tapes/mvs_getdte_damaged.het": (18, 16, "//GETDTE00 JOB"),
    "tapes/rt_1600bpi_ansi.tap": (2, 1, "KEYBOARD AND COMMAND FILE INPUT CHANNEL &\n"),
    "tapes/rt_ljs009_ibm_sl.tap": (1, 1, "ISV40 JOB ORIGIN"),
    "tapes/sigma_81b0_odd.tap": (25, 23, "C :LIB OVER :LIB\n"),
    "tapes/xmi_test_tape.aws": (10, 8, "History of JES2"),
}
# They hold source text in a form that tapeio does not read: BOS/360's compressed library, and the index of a
# Burroughs library tape, whose text is given as one file.
LEFT_PACKED = ["tapes/bos360_19030621_e11.tap", "tapes/b5500_cube_lbr.tap"]
# Machine code, numbers, or nothing.
NO_TEXT = [
    "faults/real/isccp_dx_noaa10.gz",
    "tapes/herc_bzip2.het",
    "tapes/hp2100_mts.tape",
    "tapes/rt_tss_7trk_badrec.tap",
    "tapes/rt_whirlwind.tap",
    "tapes/welllog_layout_tif_01.lis",
]


def texts(image, folder):
    files = tapeio.unpack(shared(f"data/{image}"), folder, text=True).files
    return files, [(folder / file["path"]).read_bytes() for file in files if file["text"]]


@pytest.mark.parametrize("image", DELIVERED)
def test_the_files_and_text_of_a_real_tape(image, tmp_path):
    files, found = texts(image, tmp_path)
    count, as_text, words = DELIVERED[image]
    assert (len(files), len(found)) == (count, as_text)
    assert not as_text or any(words.encode() in text for text in found)


@pytest.mark.parametrize("image", LEFT_PACKED)
def test_what_is_left_packed_keeps_its_stored_form(image, tmp_path):
    files, _ = texts(image, tmp_path)
    stored = sum((tmp_path / (file["stored"] or file["path"])).stat().st_size for file in files)
    with tapeio.open(shared(f"data/{image}")) as tape:
        assert stored >= tape.data_bytes


@pytest.mark.parametrize("image", NO_TEXT)
def test_no_text_is_made_of_a_tape_that_has_none(image, tmp_path):
    assert not texts(image, tmp_path)[1]
