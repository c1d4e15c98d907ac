"""Checking all the records of a layout that varies, and sorting them by kind."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from tapeio.common.arrays import Integers, Mask
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.decoding.user_layout.field_faults import FieldFaults, report_byte_order
from tapeio.decoding.user_layout.framing import WrongSize, is_padding
from tapeio.decoding.user_layout.reading import NoRecords
from tapeio.decoding.user_layout.varying import VaryingRecords, unread_bytes
from tapeio.layout.varying.cells import PieceCells, Survey, cells_of
from tapeio.layout.varying.plan import OTHER, Piece
from tapeio.layout.varying.walk import Walk

_MANY_CELLS = 1 << 22
_DESCRIBE_REST = "describe the rest, with Padding, GreedyBytes or a codebook's filler"


class Kind(NamedTuple):
    """The records of one kind: their indices, the frames in each, and the shape of their table."""

    indices: Integers
    frames: Integers
    survey: Survey


def survey_kinds(
    records: VaryingRecords,
    frame: Collection[str],
    is_code_assumed: bool,
    findings: Findings,
) -> tuple[dict[str, Kind], Mask]:
    """Check all the records. This gives each kind, and which records are in doubt."""
    if not len(records):
        raise NoRecords("holds no whole record")
    surveys: dict[str, Survey] = defaultdict(lambda: Survey(frame))
    members: dict[str, list[tuple[Integers, Integers]]] = defaultdict(list)
    faults: dict[Piece, FieldFaults] = {}
    misfits, unknown, adrift, has_more = np.zeros((4, len(records)), bool)
    met = Findings()
    for indices in records.chunks():
        walk = records.walk(indices)
        unread = unread_bytes(walk)
        unknown[indices], adrift[indices] = walk.unknown, walk.adrift
        misfits[indices] = (walk.faults > 0) | (unread > 0) & (not records.may_be_longer)
        _report_misfits(records, walk, indices, misfits[indices], met)
        if records.may_be_longer and not has_more.any():
            for size in np.unique(unread[unread > 0]).tolist():
                lanes = np.flatnonzero(unread == size)
                has_more[indices[lanes]] = ~is_padding(walk.rows(walk.ends[lanes] - size, size))
        cells = cells_of(walk)
        for kind in np.unique(walk.kinds):
            name, chosen = walk.kind_names[kind], walk.kinds == kind
            frames = surveys[name].add(cells, chosen)
            members[name].append((indices[chosen], frames if frame else frames[:0]))
        for each in cells:
            if isinstance(each, PieceCells):
                if each.piece not in faults:
                    faults[each.piece] = FieldFaults(each.piece.layout.in_code(records.code), ())
                    report_byte_order(each.columns, met, records.place(int(indices[each.lanes[0]])))
                if faults[each.piece]:
                    faults[each.piece].add(each.columns, indices[each.places[0]])
    if misfits.all():
        if not records.walk(np.arange(1)).faults[0]:  # the first record only has bytes left over
            raise WrongSize(met[0].message, f"correct the layout, or {_DESCRIBE_REST}")
        raise NoRecords(f"holds no record that fits the layout; {met[0].message}")
    findings.extend(met)
    for counted in faults.values():
        counted.report(findings, records.place, is_code_assumed)
    if has_more.any():
        message, place = "records hold more than the layout describes", records.place(int(has_more.argmax()))
        findings.warning("bytes-not-decoded", message, f"passed over it; {_DESCRIBE_REST}", place)
    _report_sparse(surveys.values(), records, findings)
    doubtful = records.cuts.doubtful | misfits | _report_unknown(records, unknown, adrift, findings)
    if records.is_open and len(records) != len(records.stream):
        # A misfit that is also in doubt, of no kind, or followed by another misfit is likely out of step.
        # Then the record before it has lost or gained bytes.
        is_astray = misfits & (records.cuts.doubtful | unknown | np.append(misfits[1:], False))
        doubtful[:-1] |= is_astray[1:]
    # Records that fail before their kind is known join those of no kind.
    if (
        "" in members
        and len(members) > 1
        and misfits[np.concatenate([each for each, _ in members[""]])].all()
    ):
        name = OTHER + "_" * (OTHER in members)
        members[name], surveys[name] = members.pop(""), surveys[""]
    kinds = {
        name or ("" if len(members) == 1 else "main"): Kind(
            np.concatenate([each for each, _ in parts]),
            np.concatenate([each for _, each in parts]),
            surveys[name],
        )
        for name, parts in members.items()
    }
    return kinds, doubtful


def _report_sparse(surveys: Iterable[Survey], records: VaryingRecords, findings: Findings) -> None:
    """Warn of a table that is mostly empty. An array has columns for the most elements that any record has."""
    for survey in surveys:
        for name, shape in survey.shapes.items():
            width = math.prod(survey.shape_of(name))
            if not shape.is_framed and survey.records * width > max(_MANY_CELLS, 20 * shape.count):
                message = f"{name} has up to {width:,} values in a record, but only {shape.count:,} in all"
                action = f"left the other cells empty; --frame {name} makes a row of each value instead"
                findings.warning("table-sparse", message, action, records.place(0))
                break


def _report_misfits(
    records: VaryingRecords, walk: Walk, indices: Integers, misfits: Mask, findings: Findings
) -> None:
    def message(lane: int) -> str:
        length, used = walk.ends[lane] - walk.starts[lane], walk.positions[lane] - walk.starts[lane]
        reason = walk.reason(lane) or f"the layout takes {used:,}"
        return f"record {indices[lane] + 1:,} has {plural(int(length), 'byte')}, but {reason}"

    action = "decoded what fits, flagged"
    findings.add_each(
        misfits, "error", "record-misfit", message, action, lambda lane: records.place(indices[lane])
    )


def _report_unknown(records: VaryingRecords, unknown: Mask, adrift: Mask, findings: Findings) -> Mask:
    """Report the records whose `Switch` has no case for them. The result has those that may be out of step."""
    after = np.zeros(len(records), bool)
    if unknown.any():
        first = int(unknown.argmax())
        message = f"no kind fits {plural(int(unknown.sum()), 'record')}, from record {first + 1:,} on"
        if adrift.any() and not records.plan.has_mark and len(records) != len(records.stream):
            action = "flagged all that follow, since their places depend on it; give it a kind, if only an empty one"
            findings.error("records-out-of-step", message, action, records.place(first))
            after[adrift.argmax() :] = True
        else:
            action = f"put their common fields in the table `{OTHER}`; describe their kind too"
            findings.warning("kind-unknown", message, action, records.place(first))
    return after
