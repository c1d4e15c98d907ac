import contextlib
import errno
import io
import subprocess

import pytest

from tapeio.drives.link import MemoryLink, SerialLink
from tapeio.drives.pertec import console, ymodem
from tapeio.drives.pertec.console import Console
from tapeio.drives.pertec.server import new_pty
from tests.drives.reels import MARK, bad, blocks, events, load, reel, with_flags
from tests.drives.terminals import (
    PROMPT,
    ConsoleModel,
    card_image,
    far_end,
    replay,
    transcript,
    ymodem_packet,
)
from tests.support import codes, need_tool, run, run_json
from tests.unix import needs_pty

RECORDED_REEL = [b"A" * 80, MARK, b"C" * 81, b"D" * 1500, bad(b"E" * 100), bad(), MARK, MARK]


@pytest.fixture(autouse=True)
def a_quick_card(monkeypatch):
    monkeypatch.setattr(console, "LOOKUP_SECONDS", 0.2)


def capture(model, out, *options):
    with far_end(model) as port:
        return run("capture", f"pertec-console:{port}", out, *options)


def test_the_dialogue_follows_the_recording_byte_for_byte():
    pairs = transcript("console_v1.1")
    del pairs[2]  # a mistyped command
    file = io.BytesIO()
    with replay(pairs[:13]) as port, contextlib.closing(SerialLink(port)) as link:
        console = Console(link, 10, lambda line: None)
        assert console.status() == 0x6C00
        console.set_stop(2)
        assert console.read_reel("T.TAP", 20).corrected == {3}
        assert console.is_free("NOPE")
        assert console.fetch("T.TAP", file)
    assert file.getvalue() == card_image(RECORDED_REEL)


def test_a_capture_from_the_recorded_answers(tmp_path):
    pairs = transcript("console_v1.1")
    not_there = tuple(part.replace(b"NOPE", b"T.TAP") for part in pairs[5])
    out = tmp_path / "out.tap"
    with replay([(b"\r", PROMPT), pairs[0], not_there, pairs[1], *pairs[3:5], *pairs[6:14]]) as port:
        report = run_json(
            "capture", f"pertec-console:{port}", out, "--card-file", "T.TAP", "--stop-after-marks", 2
        )
    assert load(out) == with_flags(RECORDED_REEL)
    places = [(row["code"], row["file"], row["block"]) for row in report["findings"][1:]]
    assert places == [("weak-block", 2, 2), ("bad-block", 2, 3), ("bad-block", 2, 4)]
    assert "8 blocks read." in [row["text"] for row in events(out, "message")]


def test_the_recorded_answer_to_a_nak_fails_the_transfer():
    pairs = transcript("console_v1.1")[15:]
    sent, packet = pairs[1]
    pairs[1] = (sent, packet[:-1] + b"?")
    with (
        replay(pairs) as port,
        contextlib.closing(SerialLink(port)) as link,
        pytest.raises(ymodem.TransferFailed),
    ):
        ymodem.receive(link, io.BytesIO(), 10)


def test_the_model_sends_files_as_the_firmware_does():
    pairs = transcript("console_v1.1")[5:]
    model = ConsoleModel([], {"T.TAP": card_image(RECORDED_REEL)})
    with far_end(model) as port, contextlib.closing(SerialLink(port)) as link:
        for sent, answer in pairs:
            link.send(sent)
            assert link.take(len(answer), 10) == answer


def test_from_power_up_past_a_double_mark_with_only_harmless_commands(tmp_path):
    model = ConsoleModel(reel(), {"OLD.TAP": b"precious"}, cold=True)
    assert capture(model, tmp_path / "out.tap").exit_code == 0
    assert load(tmp_path / "out.tap") == with_flags(reel())
    assert [line.split()[0] for line in model.typed] == ["STATUS", "PUT", "STOP", "READ", "PUT"]
    assert model.card["OLD.TAP"] == b"precious"


def test_a_file_on_the_card_is_never_overwritten(tmp_path):
    model = ConsoleModel(reel(), {"OLD.TAP": b"precious"})
    result = capture(model, tmp_path / "out.tap", "--card-file", "OLD.TAP")
    assert (result.exit_code, model.card) == (2, {"OLD.TAP": b"precious"})
    assert "already on the controller's card" in result.stderr


@pytest.mark.parametrize("name", ["A\rWRITE A", "*.TAP", "A N"])
def test_a_card_name_cannot_carry_a_command(tmp_path, name):
    model = ConsoleModel(reel())
    assert (capture(model, tmp_path / "out.tap", "--card-file", name).exit_code, model.typed) == (2, [])


def test_a_spoiled_transfer_is_repeated_whole(tmp_path):
    assert capture(ConsoleModel(reel(), spoiled_transfers=2), tmp_path / "out.tap").exit_code == 0
    assert load(tmp_path / "out.tap") == with_flags(reel())


def test_resume_fetches_the_card_file_without_reading_the_reel_again(tmp_path):
    model = ConsoleModel(reel(), spoiled_transfers=3)
    assert capture(model, tmp_path / "out.tap").exit_code == 2
    assert capture(model, tmp_path / "out.tap", "--resume").exit_code == 0
    assert load(tmp_path / "out.tap") == with_flags(reel())
    assert sum(line.startswith("READ") for line in model.typed) == 1


def test_a_full_temporary_folder_does_not_cost_another_pass(tmp_path, monkeypatch):
    class Full(io.BytesIO):
        def flush(self):
            raise OSError(errno.ENOSPC, "No space left on device")

    model = ConsoleModel(reel())
    with monkeypatch.context() as patch:
        patch.setattr(console, "TemporaryFile", Full)
        result = capture(model, tmp_path / "out.tap")
    assert (result.exit_code, "set TMPDIR, and go on with --resume" in result.stderr) == (2, True)
    assert capture(model, tmp_path / "out.tap", "--resume").exit_code == 0
    assert (load(tmp_path / "out.tap"), len(model.card)) == (with_flags(reel()), 1)


def test_a_card_that_is_slow_to_say_that_a_name_is_free(tmp_path):
    class Slow(ConsoleModel):
        def PUT(self, name):
            if name in self.card:
                return super().PUT(name)
            self.say(f"\nReady to send ymodem {name}...")
            assert self.link.peek(None) == b"C"
            return self.say("No files found.\n")

        def C(self):
            self.say("ERROR - Don't understand C\n")

    assert capture(Slow(reel()), tmp_path / "out.tap").exit_code == 0
    assert load(tmp_path / "out.tap") == with_flags(reel())


def test_resume_after_the_double_mark_reads_to_a_new_file(tmp_path):
    model = ConsoleModel(reel())
    capture(model, tmp_path / "out.tap", "--stop-after-marks", 2)
    assert capture(model, tmp_path / "out.tap", "--resume").exit_code == 0
    assert (load(tmp_path / "out.tap"), len(model.card)) == (with_flags(reel()), 2)


def test_the_tape_is_stopped_after_a_run_of_errors(tmp_path):
    model = ConsoleModel([*blocks(1), *[bad()] * 5000])
    with far_end(model) as port:
        report = run_json("capture", f"pertec-console:{port}", tmp_path / "out.tap", "--max-errors", 3)
    assert (report["ending"], codes(report["findings"])[-1]) == ("errors", "error-run")
    assert len(*model.card.values()) < 4 * 5000


def test_a_drive_that_goes_offline_leaves_no_false_marks(tmp_path):
    class GoesOffline(ConsoleModel):
        def READ(self, name):
            self.say("".join(f"Filenark hit at {index}\n" for index in range(2, 200)))
            assert self.link.take(1, None) == b"\x1b"
            self.card[name] = card_image([*self.reel, *[MARK] * 198])

    assert capture(GoesOffline(blocks(1)), tmp_path / "out.tap").exit_code == 2
    assert load(tmp_path / "out.tap") == with_flags(blocks(1))


def test_ctrl_c_stops_the_tape_and_fetches_what_was_read(tmp_path, monkeypatch):
    def interrupt_once(line):
        if "At block 2," in line:
            raise KeyboardInterrupt

    monkeypatch.setattr(console.protocol, "corrected_index", interrupt_once)
    items = [*blocks(2), bad(b"x"), *blocks(5000, 4)]
    result = capture(ConsoleModel(items), tmp_path / "out.tap")
    kept = load(tmp_path / "out.tap")
    assert (result.exit_code, "--resume" in result.stderr) == (2, True)
    assert 3 <= len(kept) < len(items)
    assert kept == with_flags(items[: len(kept)])


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (ConsoleModel([], online=False), [], "load a reel"),
        (ConsoleModel([]), ["--retries", 1], "cannot retry"),
    ],
)
def test_refusals(tmp_path, model, options, words):
    result = capture(model, tmp_path / "out.tap", *options)
    assert (result.exit_code, words in result.stderr, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize("size", [1, 1024, 300_001])
@needs_pty
def test_ymodem_receives_from_lrzsz(tmp_path, size):
    (tmp_path / "T.TAP").write_bytes(data := blocks(1, size)[0])
    received = io.BytesIO()
    with new_pty() as far, contextlib.closing(SerialLink(far.name)) as link:
        master = far.incoming
        command = [need_tool("sb"), "-k", "T.TAP"]
        with subprocess.Popen(
            command, cwd=tmp_path, stdin=master, stdout=master, stderr=subprocess.DEVNULL
        ) as sb:
            try:
                assert ymodem.receive(link, received, 20) == "T.TAP"
                assert sb.wait(20) == 0
            finally:
                sb.kill()
    assert received.getvalue() == data


def test_ymodem_takes_a_repeated_packet_once_and_refuses_a_short_file():
    head, data, end = (
        ymodem_packet(0, b"F\x003"),
        ymodem_packet(1, b"abc"),
        b"\x04\x04" + ymodem_packet(0, b""),
    )
    file = io.BytesIO()
    ymodem.receive(MemoryLink(head + data + data + end), file, 1)
    assert file.getvalue() == b"abc"
    with pytest.raises(ymodem.TransferFailed, match="ended early"):
        ymodem.receive(MemoryLink(head + end), file, 1)


def test_data_that_does_not_end_in_two_marks_may_have_been_cut_at_the_marker(tmp_path):
    result = capture(ConsoleModel([*blocks(2), MARK]), tmp_path / "out.tap")
    assert (result.exit_code, "[end-unproven]" in result.stderr) == (1, True)


def test_a_silent_board_is_to_be_reset_before_the_other_protocol_is_tried(tmp_path):
    result = capture(lambda link: link.take(99, None), tmp_path / "out.tap", "--timeout", 0.01)
    assert (result.exit_code, "reset the board and then use pertec:" in result.stderr) == (2, True)
