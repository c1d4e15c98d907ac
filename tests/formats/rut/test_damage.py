"""Odd framing and damage: each loses only what it touches, and says so."""

import io
import random

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tapeio
from formats.rut import RUT_S, RUT_T
from tapeio.decoding import Reading, Stream
from tests.formats.rut.support import (
    SBUV_TAPE,
    TOMS_TAPE,
    Bad,
    blocks,
    data,
    first,
    image,
    read,
    record,
    run_of,
    set_words,
    whole_tape,
)
from tests.support import FIXTURES

both = pytest.mark.parametrize("kind", [SBUV_TAPE, TOMS_TAPE], ids=["S", "T"])


def orbit(kind, **options):
    """Four blocks with data, the fourth half full, and the closing block."""
    return blocks(kind, run_of(kind, kind.per_block * 7 // 2 - 1, orbit=options.get("orbit", 453)), **options)


def all_places(kind):
    return set(range(2, kind.per_block * 7 // 2 + 1))


def in_block(kind, number):
    return set(range((number - 1) * kind.per_block + 1, number * kind.per_block + 1)) & all_places(kind)


def places_read(kind, result, index=0):
    """The places of the records that were read, told by their times, and of those flagged."""
    dataset = result.datasets[index]
    places = (dataset.seconds_of_day.values - 3600) // kind.seconds + 2
    return set(places.tolist()), set(places[dataset.from_bad_block.values == 1].tolist())


def reblocked(file, size):
    joined = b"".join(file)
    return [joined[at : at + size] for at in range(0, len(joined), size)]


@both
@pytest.mark.parametrize("zeros", [False, True])
@pytest.mark.parametrize(
    "saved",
    [
        lambda kind, file: whole_tape(kind, file),
        lambda kind, file: b"".join(file),
        lambda kind, file: bytes(4) + image([file]),
        lambda kind, file: image([file])[:-8],
        lambda kind, file: [reblocked(file, kind.size)],
        lambda kind, file: [reblocked(file, 4096)],
        lambda kind, file: [[block for each in whole_tape(kind, file) for block in each]],
    ],
    ids=["tape", "loose", "leading mark", "no marks", "unblocked", "reblocked", "marks lost"],
)
def test_a_sound_orbit_however_saved(kind, zeros, saved):
    result = read(saved(kind, orbit(kind, pad_with_zeros=zeros)))
    assert places_read(kind, result) == (all_places(kind), set()) and len(result.datasets) == 1
    assert set(result.codes()) <= {"rut-summary-count"}


@both
@pytest.mark.parametrize("spare", [0, 1, 2])
def test_data_that_end_near_the_end_of_a_block(kind, spare):
    result = read([blocks(kind, run_of(kind, kind.per_block - 1 - spare))])
    assert len(places_read(kind, result)[0]) == kind.per_block - 1 - spare and not result.codes("error")


@both
def test_orbits_joined_in_one_loose_file(kind):
    result = read(b"".join([*orbit(kind), *orbit(kind, orbit=454)[:2], *orbit(kind, orbit=455)[1:]]))
    assert [each.attrs["orbit_number"] for each in result.datasets] == [453, 454, 455]
    assert result.codes("error") == ["rut-last-record-missing", "rut-first-record-missing"]


@both
@pytest.mark.parametrize("loose", [False, True])
@pytest.mark.parametrize("extra", [0, 10, 400])
def test_a_cut(kind, loose, extra):
    whole = kind.per_block + 3
    size = whole * kind.size + extra
    cut = b"".join(orbit(kind))[:size] if loose else image([orbit(kind)])[: size + 12]
    result = read(cut, container="loose" if loose else "simh")
    assert places_read(kind, result) == (
        set(range(2, whole + 1)),
        set() if loose else set(range(whole - 2, whole + 1)),
    )
    assert "rut-last-record-missing" in result.codes("error")
    assert ("rut-bytes-skipped" in result.codes("error")) == bool(extra)


@both
def test_a_bad_block_is_kept_and_flagged(kind):
    file = orbit(kind)
    file[1] = Bad(file[1])
    assert places_read(kind, read([file])) == (all_places(kind), in_block(kind, 2))


@both
@pytest.mark.parametrize("number", [1, 2, 4])
@pytest.mark.parametrize(
    "ruin",
    [
        lambda block: [],
        lambda block: [Bad()],
        lambda block: [Bad(bytes(len(block)))],
        lambda block: [Bad(random.Random(1).randbytes(len(block)))],
        lambda block: [random.Random(2).randbytes(1001)],
    ],
    ids=["missing", "empty", "zeros", "noise", "short noise"],
)
def test_a_ruined_block(kind, number, ruin):
    file = orbit(kind)
    file[number - 1 : number] = ruin(file[number - 1])
    result = read(whole_tape(kind, file, orbit(kind, orbit=454)))
    assert places_read(kind, result) == (all_places(kind) - in_block(kind, number), set())
    assert places_read(kind, result, 1) == (all_places(kind), set())
    assert result.codes("error") and result.datasets[0].time[0].dt.year == 1978


@both
@pytest.mark.parametrize("loose", [False, True])
@pytest.mark.parametrize(
    ("start", "stop", "insert", "lost", "flagged"),
    [
        (100, 107, b"", {1}, set()),
        (100, 100, b"12345", set(), {1}),
        (-50, 50, b"", {1}, {0}),
        (0, 2, b"", {1}, {0}),
        (100, 100, bytes(2700), set(), {1}),
    ],
    ids=["dropped", "added", "dropped over a head", "block number dropped", "zeros added"],
)
def test_bytes_dropped_or_added_inside_a_block(kind, loose, start, stop, insert, lost, flagged):
    file = orbit(kind)
    file[1] = file[1][: kind.size + start] + insert + file[1][kind.size + stop :]
    result = read(b"".join(file) if loose else [file])
    base = kind.per_block + 1
    assert places_read(kind, result) == (
        all_places(kind) - {base + at for at in lost},
        {base + at for at in flagged},
    )
    assert "rut-bytes-skipped" in result.codes("error")


@both
def test_two_halves_of_different_records_are_not_joined(kind):
    file = orbit(kind)
    file[1:3] = file[1][:-300], file[2][kind.size - 300 :]
    assert places_read(kind, read([file]))[0] == all_places(kind) - {
        2 * kind.per_block,
        2 * kind.per_block + 1,
    }


@both
def test_a_loose_file_that_starts_inside_a_record(kind):
    result = read(b"".join(orbit(kind))[kind.size + 333 :])
    assert places_read(kind, result) == (all_places(kind) - {2}, set())


@both
@pytest.mark.parametrize(("offset", "value"), [(2, 63), (2, "first"), (2, "last"), (8, 0x80), (6, 0x70)])
def test_a_damaged_head_is_kept_and_flagged(kind, offset, value):
    file = [bytearray(block) for block in orbit(kind)]
    file[1][kind.size + offset] = getattr(kind, value) if isinstance(value, str) else value
    result = read([file])
    assert places_read(kind, result) == (all_places(kind), {kind.per_block + 2}) and len(result.datasets) == 1
    assert "rut-record-damaged" in result.codes("error") and "rut-records-missing" not in result.codes()


@both
def test_a_first_record_with_a_wrong_id_is_known_by_the_next(kind):
    file = [bytearray(block) for block in orbit(kind)]
    file[0][2] = 63
    result = read([file])
    assert result.datasets[0].attrs["first_record_from_bad_block"] == 1
    assert result.codes("error") == ["rut-record-damaged"]


@both
@pytest.mark.parametrize("number", [1, 2, 4])
def test_a_block_read_twice(kind, number):
    file = orbit(kind)
    result = read([[*file[:number], *file[number - 1 :]]])
    assert len(result.datasets) == 1 and result.codes("error") == ["rut-records-repeated"]


@both
def test_losing_the_closing_block_loses_nothing(kind):
    result = read([orbit(kind)[:-1]])
    assert places_read(kind, result) == (all_places(kind), set())
    assert "rut-closing-block-missing" in result.codes("warning") and not result.codes("error")


@both
def test_a_missing_orbit_file_is_noticed(kind):
    files = [
        orbit(kind, closing=set_words(record(kind, kind.last), 3, "hh", 0, number)) for number in (2, 3, 5)
    ]
    assert read(whole_tape(kind, *files)).codes().count("rut-file-number") == 1


@both
@pytest.mark.parametrize(("wrong", "code"), [({"orbit": 9}, {"rut-summary-orbit"}), ({"day": 999}, set())])
def test_a_last_record_with_a_wrong_head_only_warns(kind, wrong, code):
    result = read([blocks(kind, run_of(kind, 2), closing=record(kind, kind.last, **wrong))])
    assert result.datasets[0].attrs["orbit_number"] == 453
    assert set(result.codes()) - {"rut-summary-count"} == code


def test_a_record_of_another_orbit_is_reported():
    result = read([blocks(TOMS_TAPE, [data(TOMS_TAPE), data(TOMS_TAPE, orbit=9), data(TOMS_TAPE)])])
    assert len(result.datasets) == 1 and "rut-orbit-number" in result.codes("warning")


@both
def test_an_orbit_with_no_data(kind):
    result = read(whole_tape(kind, blocks(kind, []), orbit(kind)))
    assert len(result.datasets) == 1 and "rut-orbit-empty" in result.codes("warning")


@both
@pytest.mark.parametrize(("year", "last_day"), [(78, 365), (80, 366)])
def test_the_year_is_carried_over_new_year(kind, year, last_day):
    records = [data(kind, 86390, day=last_day), data(kind, 22, day=1)]
    result = read([blocks(kind, records, first(kind, year, day=last_day))])
    times = result.datasets[0].time.values[:: 1 if kind is SBUV_TAPE else 2]
    assert_array_equal(times, np.array([f"19{year}-12-31T23:59:50", f"19{year + 1}-01-01T00:00:22"], "M8[s]"))
    assert "rut-time-order" not in result.codes()


@pytest.mark.parametrize(("day", "seconds"), [(366, 0), (0, 0), (365, -1), (365, 2**31 - 1)])
def test_an_impossible_time_is_missing_and_moves_no_other(day, seconds):
    records = [
        data(SBUV_TAPE, 100, day=365),
        data(SBUV_TAPE, seconds, day=day),
        data(SBUV_TAPE, 164, day=365),
    ]
    result = read([blocks(SBUV_TAPE, records, day=365)])
    assert_array_equal(result.datasets[0].time.dt.year, [1978, np.nan, 1978])
    assert "rut-time" in result.codes("error")


@pytest.mark.parametrize(
    ("number", "day", "header", "options", "year", "source"),
    [
        (943, 1, True, {}, 1979, "the tape's header"),
        (5775, 350, False, {}, 1979, "the orbit number"),
        (5775, 100, False, {"year": 1983}, 1983, "the user"),
        (5775, 100, False, {}, np.nan, None),
    ],
)
def test_the_year_without_a_first_record(number, day, header, options, year, source):
    file = blocks(TOMS_TAPE, run_of(TOMS_TAPE, 8, orbit=number, day=day), orbit=number)[1:]
    result = read(whole_tape(TOMS_TAPE, file) if header else [file], **options)
    assert_array_equal(result.datasets[0].time.dt.year, year)
    assert result.datasets[0].attrs.get("year_source") == source
    assert ("rut-year-inferred" if source else "rut-year-unknown") in result.codes()


def test_a_first_record_from_a_bad_block_gives_way_to_the_header():
    file = orbit(TOMS_TAPE, opening=first(TOMS_TAPE, 94))
    file[0] = Bad(file[0])
    assert read(whole_tape(TOMS_TAPE, file)).datasets[0].time[0].dt.year == 1978


def test_the_orbit_number_and_the_day_outvote_a_wrong_year():
    result = read([orbit(TOMS_TAPE, opening=first(TOMS_TAPE, 94))])
    assert "rut-year-doubtful" in result.codes("warning") and result.datasets[0].time[0].dt.year == 1978


def test_the_wrong_format_decodes_nothing():
    for kind, name in ((SBUV_TAPE, "rut-t"), (TOMS_TAPE, "rut-s")):
        with pytest.raises(tapeio.TapeError, match="no whole RUT-"):
            list(tapeio.decode(io.BytesIO(image(whole_tape(kind, orbit(kind)))), name))


@pytest.mark.parametrize(
    "content",
    [bytes(50_000), b"\xff" * 50_000, random.Random(3).randbytes(50_000), "123 DATA".encode("cp037") * 9000,
     np.arange(30_000, dtype=">u2").tobytes(), np.arange(30_000, dtype=">u4").tobytes()],
    ids=["zeros", "ones", "noise", "text", "halfwords", "words"],
)  # fmt: skip
def test_other_files_get_no_bid(content):
    stream = Stream.from_records([content], loose=True)
    assert RUT_S.bid(stream) is None and RUT_T.bid(stream) is None


def mutated(generator, file):
    file = [bytearray(block) for block in file]
    for _ in range(generator.randint(1, 12)):
        block = generator.choice(file)
        at = generator.choice([720, 2664, 1]) * generator.randrange(20) + generator.randrange(72)
        size = generator.choice([1, 1, 1, 2, 700, 20_000])
        block[at : at + size] = generator.choice(
            [generator.randbytes(size), b"", bytes(size), b"\xff" * size]
        )
    return Stream.from_records(tapeio.Record(block, generator.random() < 0.1) for block in file)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "format"), [("s", RUT_S), ("t", RUT_T)])
def test_random_damage_ends_in_data_or_findings(name, format):
    with tapeio.open(FIXTURES / f"nimbus7_rut_{name}.tap") as tape:
        files = [list(file.blocks)[-4:] for file in tape.files if len(file.blocks)]
    generator, scans = random.Random(5), 0
    for _ in range(60):
        streams = [mutated(generator, file) for file in files]
        for stream in streams:
            format.bid(stream)
        for product in format.read(streams, Reading({"year": None, "count_formula": "a"})):
            for table in product.tables.values():
                scans += table.length
                for variable in table.read(slice(0, table.length)).values():
                    assert variable.values.ndim == len(variable.dims)
    assert scans > 1000


def test_every_gap_in_the_sequence_is_listed():
    records = run_of(SBUV_TAPE, 61)
    joined = b"".join(blocks(SBUV_TAPE, records))
    kept = [
        joined[at * 720 : (at + 1) * 720] for at in range(len(joined) // 720) if at > 60 or at % 2 or not at
    ]
    assert read([[b"".join(kept)]], "rut-s").codes().count("rut-records-missing") == 30


def numbered_on(kind, file, earlier=700):
    """The file with its records numbered as if so many had gone before on the tape."""
    joined = bytearray(b"".join(file))
    numbers = np.frombuffer(joined, ">i2").reshape(-1, kind.size // 2)[1:, 4]
    numbers += np.sign(numbers) * earlier
    return reblocked([bytes(joined)], kind.size * kind.per_block)


@both
@pytest.mark.parametrize("loose", [False, True])
@pytest.mark.parametrize("count", [1, 3, 50])
def test_records_may_be_numbered_across_orbits(kind, loose, count):
    file = numbered_on(kind, blocks(kind, run_of(kind, count)))
    result = read(b"".join(file) if loose else [file])
    assert len(places_read(kind, result)[0]) == count and set(result.codes()) <= {"rut-summary-count"}


@both
@pytest.mark.parametrize("earlier", [0, 700])
@pytest.mark.parametrize("lost", [2, 23])
def test_a_loss_after_the_first_record_shows_in_either_numbering(kind, earlier, lost):
    joined = b"".join(numbered_on(kind, blocks(kind, run_of(kind, 50)), earlier))
    result = read(joined[: kind.size] + joined[(1 + lost) * kind.size :])
    errors = [finding.message for finding in result.findings if finding.severity == "error"]
    assert errors == [f"{lost} records missing after sequence number 1"]
