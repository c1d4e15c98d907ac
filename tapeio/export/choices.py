"""What a user asks of `decode`, and the kinds of file that it writes. A writer is imported only when it is chosen."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from tapeio.common.errors import TapeError, needs_extra
from tapeio.common.text import DATA_SUFFIXES, suggestion
from tapeio.decoding.contents import FoundProduct
from tapeio.disk.output import PathLike

Advance = Callable[[float, float], None]
# It writes a data set to a temporary path, and calls `Advance` with the work done and the total.
Writer = Callable[[FoundProduct, Path, "Choices", Advance], None]


class FileKind(NamedTuple):
    """A value of `--to`. Its `module` has a `Writer` named `write`, and may import the libraries of `extra`."""

    suffix: str
    module: str
    extra: str = ""


FILE_KINDS = {
    "netcdf": FileKind(".nc", "tapeio.export.netcdf"),
    "csv": FileKind(".csv", "tapeio.export.csv"),
    "parquet": FileKind(".parquet", "tapeio.export.parquet", "parquet"),
    "geotiff": FileKind(".tif", "tapeio.export.geotiff", "geo"),
}
KIND_OF_EXTENSION = {kind.suffix[1:]: name for name, kind in FILE_KINDS.items()} | {
    "nc4": "netcdf",
    "tiff": "geotiff",
}


def file_kind(to: str | None, output_file: PathLike | None) -> str:
    """The kind of file to write: the one named, else the one that the output's extension stands for, else NetCDF."""
    if to is not None:
        if to not in FILE_KINDS:
            raise TapeError(f"decode writes no {to!r} file; {suggestion(to, FILE_KINDS)}")
        return to
    suffix = Path(output_file or "").suffix.lower()
    if suffix[1:] not in KIND_OF_EXTENSION and suffix in DATA_SUFFIXES:
        raise TapeError(
            f"decode writes no {suffix} file; end the name in .nc, .csv, .parquet or .tif, or give --to"
        )
    return KIND_OF_EXTENSION.get(suffix[1:], "netcdf")


@dataclass(frozen=True)
class Choices:
    """What to write. `dataset` is the number or name of the only one wanted, and `file` a tape file."""

    variables: Sequence[str] = ()
    compress: bool = False
    dataset: str | None = None
    to: str = "netcdf"
    resolution: float | None = None
    file: int | None = None
    compact: bool = False

    def __post_init__(self) -> None:
        for name, kind in (("compress", "netcdf"), ("compact", "netcdf"), ("resolution", "geotiff")):
            if getattr(self, name) and self.to != kind:
                raise TapeError(f"--{name} is for {kind}, not {self.to}; leave it out, or give --to {kind}")

    @property
    def suffix(self) -> str:
        return FILE_KINDS[self.to].suffix

    def writer(self) -> Writer:
        kind = FILE_KINDS[self.to]
        with needs_extra(kind.extra, f"--to {self.to}"):
            return importlib.import_module(kind.module).write
