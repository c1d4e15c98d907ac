"""The first and last records of an orbit, as attributes and statistics.

Section 4.3 says that last records are sometimes wrong, so their checks only warn.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from formats.rut.heads import Heads, Role
from formats.rut.orbit import Orbit
from formats.rut.variables import field_values
from tapeio.decoding import Array, Table, Variable
from tapeio.layout import Columns, Layout

_STATISTICS = ("count", "minimum", "maximum", "mean", "standard_deviation")
_KEPT = "kept it as it is; last records are known to be wrong at times"
# The mean was summed in single precision, so that of a steady channel can stray a little from its one value.
_ROUNDING = 1e-3


def record_attributes(prefix: str, columns: Columns, head: Heads) -> dict[str, Any]:
    """The fields of one record, but for the statistics."""
    attrs: dict[str, Any] = {f"{prefix}_from_bad_block": int(head["damaged"][0])}
    for name in columns:
        if not name.startswith(("_", "summary_")):
            value = field_values(columns, name)[0]
            attrs[f"{prefix}_{name}"] = value if value.ndim else value.item()
    return attrs


def statistics_table(orbit: Orbit, layout: Layout, channels: Sequence[str]) -> Table:
    """The last record's statistics, checked. They are NaN if there is no last record."""
    statistics = {name: np.full(len(channels), np.nan) for name in _STATISTICS}
    if len(last := orbit.best(Role.LAST)):
        columns = orbit.columns(layout, last)
        statistics = {name: columns[f"summary_{name}"][0] for name in _STATISTICS}
        _check_statistics(orbit, statistics, channels)
        if (named := last["orbit"][0]) != orbit.number:
            _warn(
                orbit,
                "rut-summary-orbit",
                f"the last record of orbit {orbit.number} is that of orbit {named}",
            )

    def variables(rows: slice) -> dict[str, Variable]:
        found = {"summary_name": Variable("summary", np.array(channels)[rows], "housekeeping variable")}
        for name, values in statistics.items():
            description = f"{name.replace('_', ' ')} of the orbit's housekeeping values, from the last record"
            found[f"summary_{name}"] = Variable("summary", values[rows], description)
        return found

    return Table("summary", len(channels), variables)


def check_count(orbit: Orbit, counter: str, fewest: int, most: int, what: str) -> None:
    """Hold one of the last record's counters to what the file has. A damaged file proves nothing."""
    if orbit.report.findings.has_errors or orbit.heads["damaged"].any():
        return
    claimed = orbit.attrs[f"last_record_{counter}"]
    if not fewest <= claimed <= most:
        held = fewest if fewest == most else f"{fewest} to {most}"
        _warn(orbit, "rut-summary-count", f"the last record counts {claimed} {what}, but the file has {held}")


def _check_statistics(orbit: Orbit, statistics: dict[str, Array], channels: Sequence[str]) -> None:
    count, minimum, maximum, mean, deviation = (statistics[name] for name in _STATISTICS)
    slack = _ROUNDING * np.abs(mean)
    in_order = (minimum - slack <= mean) & (mean <= maximum + slack) & (deviation >= 0) & (count > 0)
    if len(wrong := np.flatnonzero(~in_order & (count != 0))):
        others = f" and {len(wrong) - 1} more" if len(wrong) > 1 else ""
        message = f"the last record's statistics contradict themselves for {channels[wrong[0]]}{others}"
        _warn(orbit, "rut-summary-statistics", message)


def _warn(orbit: Orbit, code: str, message: str) -> None:
    orbit.report.at(int(orbit.best(Role.LAST)["position"][0]), "warning", code, message, _KEPT)
