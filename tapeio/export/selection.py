"""The data sets and variables that a user picks, and the findings that concern what was picked."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence

from tapeio.common.errors import TapeError
from tapeio.common.findings import Finding, Findings, Place, Severity
from tapeio.common.text import plain_match, suggestion
from tapeio.decoding.contents import FoundProduct
from tapeio.decoding.registry import flag_of
from tapeio.image.tape_image import TapeImage
from tapeio.records.datasets import data_sets
from tapeio.records.volume import volume_of

_MOST_LISTED = 10


def select(
    datasets: list[FoundProduct], choice: int | str | None, file: int | None = None
) -> list[FoundProduct]:
    """The data sets that `--dataset` or `--file` picks, or all of them if neither is given.

    `choice` is a data set's number, from 1, or its name, instrument or format. It must match just one.
    """
    if file is not None and choice is not None:
        raise TapeError("--file and --dataset each pick one; give only one of them")
    name = datasets[0].tape.name
    if file is not None:
        if matches := [each for each in datasets if _ends(each)[0].file == file]:
            return matches
        raise TapeError(
            f"{name} has no data set that starts in file {file}; `tapeio info` gives the file of each"
        )
    if choice is None:
        return datasets
    if len(matches := _named(datasets, str(choice))) == 1:
        return matches
    fault = "several data sets named" if matches else "no data set"
    raise TapeError(f"{name} has {fault} {choice!r}; choose from {listed(matches or datasets)}")


def choose_dataset(
    datasets: list[FoundProduct], choice: int | str | None, file: int | None = None
) -> FoundProduct:
    """As `select`, where one data set is needed."""
    first, *others = matches = select(datasets, choice, file)
    if others:
        raise TapeError(
            f"{first.tape.name} has several data sets; choose with --dataset from {listed(matches)}"
        )
    return first


def listed(datasets: Sequence[FoundProduct]) -> str:
    shown = (f"{each.number} ({each.product.name})" for each in datasets[:_MOST_LISTED])
    return ", ".join(shown) + (", ..." if len(datasets) > _MOST_LISTED else "")


def _named(datasets: list[FoundProduct], choice: str) -> list[FoundProduct]:
    def names(each: FoundProduct) -> tuple[object, ...]:
        return (
            each.product.name,
            each.product.stream.name,
            each.product.attrs.get("instrument"),
            each.format.name,
        )

    return (
        [each for each in datasets if choice.strip().lstrip("0") == str(each.number)]
        or [each for each in datasets if choice in names(each)[:2]]
        or [
            each
            for each in datasets
            if any(name and plain_match(choice, [str(name)]) for name in names(each))
        ]
    )


def _ends(dataset: FoundProduct) -> tuple[Place, Place]:
    """Where the data set's first and last bytes lie on the tape."""
    product = dataset.product
    stop = product.stream.size if product.stop is None else product.stop
    return product.stream.place(product.start), product.stream.place(max(product.start, stop - 1))


def note_other_numbering(dataset: FoundProduct, findings: Findings) -> None:
    """Say so if this data set's number would pick another tape file in `extract`.

    `extract` numbers a tape's data files, while `decode` numbers what it finds in them, such as orbits.
    """
    file = _ends(dataset)[0].file
    other = next((each for each in data_sets([dataset.tape]) if each.number == dataset.number), None)
    if other and other.place.file != file:
        message = (
            f"data set {dataset.number} is in file {file}; to `extract`, that number means {other.place}"
        )
        findings.info("numbering-differs", message, "decoded it; --file means the same in every command")


def findings_of_files(findings: Findings, tape: TapeImage, files: range) -> Findings:
    """The findings that concern these tape files or the labels around them, and those that have no place."""
    labelled = [each for number, each in volume_of(tape).files.items() if number in files]
    kept = {None, *files, *(label.block.file for each in labelled for label in each.headers + each.trailers)}
    # Findings past the limit are only counted, and have no place. They were met after the last listed one of their
    # code, so if that one lies beyond our files, they do too.
    lasts = {each.code: each.file for each in findings if each.file}
    end = max(each for each in kept if each)
    later = {code for code, file in lasts.items() if file > end}
    return _without(findings, [each for each in findings if each.file not in kept], [], later)


def findings_of_chosen(
    findings: Findings, chosen: Sequence[FoundProduct], others: Sequence[FoundProduct]
) -> Findings:
    """The findings that concern the chosen data sets rather than the others.

    One that lies between two data sets of a tape file may concern either, so it stays.
    """
    findings = _without(findings, [], [each.product.findings for each in others])
    if len({each.tape for each in (*chosen, *others)}) == 1:  # a file's number does not tell its reel
        first, last = _ends(chosen[0])[0], _ends(chosen[-1])[1]
        findings = findings_of_files(findings, chosen[0].tape, range(first.file or 1, (last.file or 1) + 1))
        ends = [_ends(each) for each in others]
        before = [end for _, end in ends if end.file == first.file and _is_before(end, first)]
        after = [start for start, _ in ends if start.file == last.file and _is_before(last, start)]
        foreign = [
            each
            for each in findings
            if (before and _is_before(each.place, before[-1], or_at=True))
            or (after and _is_before(after[0], each.place, or_at=True))
        ]
        findings = _without(findings, foreign, [])
    for each in chosen:
        findings.add_new(each.product.findings)
    return findings


def _is_before(one: Place, other: Place, *, or_at: bool = False) -> bool:
    """Whether one place is known to lie before another in the same file."""
    if one.file != other.file:
        return False
    by_block = one.block is not None or other.block is not None
    ours, theirs = (one.block, other.block) if by_block else (one.offset, other.offset)
    return ours is not None and theirs is not None and (ours < theirs or (or_at and ours == theirs))


def _without(
    findings: Findings,
    singles: Sequence[Finding],
    wholes: Sequence[Findings],
    uncounted: Collection[str] = (),
) -> Findings:
    """A copy of the findings without `singles`, and without all that each of `wholes` holds.

    Findings past the limit are known only by their count. That count is lowered by what `wholes` have counted,
    and is dropped for the codes in `uncounted`.
    """
    dropped = {*singles, *(each for whole in wholes for each in whole)}
    rest = Findings(each for each in findings.listed if each not in dropped)
    gone: Counter[tuple[Severity, str]] = Counter((each.severity, each.code) for each in singles)
    for whole in wholes:
        gone.update({key: whole.total(*key) for key in {(each.severity, each.code) for each in whole}})
    for key in dict.fromkeys((each.severity, each.code) for each in findings if each.code not in uncounted):
        rest.omit(*key, findings.total(*key) - gone[key] - rest.total(*key))
    return rest


def missing_variables(
    datasets: Sequence[FoundProduct], wanted: Sequence[str], *, allow_some: bool = False
) -> list[str]:
    """Refuse a wanted variable that no data set has.

    With `allow_some`, it is enough that one of the wanted variables is there, and the missing ones are returned.
    """
    from tapeio.decoding.user_layout.tables import RecordTable  # slow, and `extract` has no need of it

    known: dict[str, None] = {}
    for dataset in datasets:
        for table in dataset.product.tables.values():
            known |= dict.fromkeys(table.read(slice(0, min(1, table.length))))
            known |= dict.fromkeys(table.header if isinstance(table, RecordTable) else ())
        if not (missing := [name for name in wanted if name not in known]):
            return []
    if allow_some and len(missing) < len(wanted):
        return missing
    switches = {option.name for each in datasets for option in each.format.options if option.switch}
    # A switch that adds variables is named after them, as --radiance is.
    off = [
        name for name in switches - {each.partition("_")[0] for each in known} if missing[0].startswith(name)
    ]
    remedy = f"give {flag_of(off[0])} too" if off else suggestion(missing[0], known)
    raise TapeError(f"{datasets[0].tape.name} has no variable {missing[0]!r}; {remedy}")
