"""What a user asks of `decode`. It is kept apart from the NetCDF writer, which `info` need not import."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Choices:
    """What to write. `dataset` is the number or name of the only one wanted."""

    variables: Sequence[str] = ()
    compress: bool = False
    dataset: str | None = None
