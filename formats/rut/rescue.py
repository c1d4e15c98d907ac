"""Records whose heads are partly damaged: their neighbours may still tell what they are."""

from __future__ import annotations

import numpy as np

from formats.nops.identifier import PADDING_ID
from formats.rut.heads import Heads, Role, after_last, has_data_id, has_time
from formats.rut.instruments import Instrument


def rescue(instrument: Instrument, heads: Heads) -> None:
    """Give a role, in place, to each head that lacks one and that a neighbour of the same orbit vouches for."""
    before, after = np.roll(heads, 1), np.roll(heads, -1)
    size, orbit, sequence = instrument.record_size, heads["orbit"], heads["sequence"]
    with_before = (before["position"] + size == heads["position"]) & (before["orbit"] == orbit) & (orbit > 0)
    with_after = (after["position"] - size == heads["position"]) & (after["orbit"] == orbit) & (orbit > 0)
    counts_on = with_before & (before["sequence"] + 1 == sequence)
    counts_on |= with_after & (after["sequence"] - 1 == sequence)
    blank = heads["id"] == PADDING_ID
    unknown = heads["role"] == Role.UNKNOWN

    first = unknown & with_after & (after["sequence"] == 2)
    first &= (heads["id"] == instrument.first_id) | (sequence == 1)
    # Only the day can be wrong with these, and last records are known to hold wrong values.
    last = unknown & with_before & (heads["id"] == instrument.last_id) & (sequence < 0)

    may_be_data = unknown & ~first & ~after_last(heads)
    data = may_be_data & has_data_id(instrument, heads) & (with_before | with_after)
    wrong_id = may_be_data & ~data & counts_on & (sequence > 1) & has_time(heads)
    if instrument.modes_share_layout:
        # A scan of indeterminate mode has no ID of its own, so it may have padding's.
        data |= wrong_id & ~(blank & (heads["seconds"] == 0))
    else:
        between_alike = wrong_id & ~blank & (before["role"] == Role.DATA) & (before["id"] == after["id"])
        heads["id"][between_alike] = before["id"][between_alike]
        data |= between_alike

    role = heads["role"]
    role[first], role[data], role[last] = Role.FIRST, Role.DATA, Role.LAST
    role[blank & (role == Role.UNKNOWN) & (after_last(heads) | (heads["day"] == 0))] = Role.PADDING
    heads["damaged"] = first | (data & ~blank)
