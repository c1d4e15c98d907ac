"""The slips that people make on the command line: each is taken as it was meant, or answered with the right way."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from tapeio.cli.console import note
from tapeio.common.errors import TapeError
from tapeio.common.text import DATA_SUFFIXES, plain_match, suggestion

ONE_FILE = "-O FILE writes one data set to one file"
_WORDS_OF_DECODE = re.compile(r"'(csv|netcdf|nc|parquet|geotiff)'|--(layout|fortran-format)", re.IGNORECASE)


class Choice(click.Choice[str]):
    """A choice in any case and punctuation, or under one of the `aliases`."""

    def __init__(self, choices: Iterable[str], aliases: Mapping[str, str] | None = None) -> None:
        super().__init__(choices)
        self._meanings = {**(aliases or {}), **{choice: choice for choice in self.choices}}

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if (match := plain_match(value, self._meanings)) is None:
            self.fail(f"it cannot be {value!r}; {suggestion(value, self.choices)}", param, ctx)
        return self._meanings[match]


def pointed_to_decode(error: click.UsageError) -> click.UsageError:
    """The error, with the way to `decode` if `extract` or `convert` was asked for what only that does."""
    message = error.format_message()
    if error.ctx and error.ctx.command.name in ("extract", "convert") and _WORDS_OF_DECODE.search(message):
        way = "For a table or NetCDF, use `tapeio decode`, as in: tapeio decode IMAGE --layout FILE --to csv -o DIR"
        return click.UsageError(f"{message}\n{way}", error.ctx)
    return error


def one_output(folder: str | None, file: str | None) -> str:
    """The value of -o or of -O, of which just one must be given."""
    if folder is not None and file is not None:
        raise TapeError("-o names a folder and -O one file; give one of them")
    if folder is None and not file:
        raise click.UsageError("Missing option '-o' / '--output' for a folder, or '-O' for one file.")
    return file or folder or "."


def require_folder_name(output: str) -> None:
    """Refuse the name of one image as the folder for many."""
    from tapeio.containers import (
        CONTAINERS,
    )  # not at the top: this module loads before `main` has set NumPy up

    suffix = Path(output).suffix.lower()
    if not os.path.isdir(output) and any(suffix in each.extensions for each in CONTAINERS.values()):
        raise TapeError(
            f"{output} names one image, but there are many inputs; name a folder, "
            "or give --block-size if the input is a folder of one tape's files from dd"
        )


@contextlib.contextmanager
def folder_name_checked(folder: str, remedy: str = "each input has its output in it") -> Iterator[None]:
    """Warn if the block makes a folder whose name looks like that of a file."""
    is_new = not os.path.lexists(folder) and not folder.endswith(("/", os.sep))
    yield
    suffixes = (*DATA_SUFFIXES, ".tif", ".bin", ".dat", ".tap", ".aws")
    if is_new and Path(folder).suffix.lower() in suffixes and os.path.isdir(folder):
        note(f"warning: made {folder} as a folder, not a file; {remedy}")
