"""The format that a codebook describes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tapeio.common.errors import FieldError
from tapeio.common.findings import Findings
from tapeio.common.variable import Variable, with_values
from tapeio.decoding.format import Format, Product, Reading
from tapeio.decoding.standard import from_bad_block
from tapeio.decoding.user_layout.inputs import DataSetInput
from tapeio.decoding.user_layout.reading import Tables
from tapeio.decoding.user_layout.struct_reader import StructReader, struct_reader
from tapeio.decoding.user_layout.tables import RecordTable
from tapeio.image.stream import Stream
from tapeio.layout.codebook.record import Codebook, codebook_layout
from tapeio.layout.codebook.rows import CodebookError
from tapeio.layout.translation import declared


@dataclass(frozen=True, kw_only=True)
class _HeaderReader(StructReader):
    """For a codebook that describes only the header: each file gives a table of that one row."""

    def describe(self) -> str:
        return f"{self.name}: the header of each file"

    def read_data_set(self, source: DataSetInput, findings: Findings) -> tuple[Tables, dict[str, Any]]:
        met = Findings()
        header = self._header(self._with_records(source, findings), None, met)
        findings.extend(met)
        variables = {
            **header.variables,
            "from_bad_block": from_bad_block(self.dimension, np.array([bool(met)])),
        }

        def read(rows: slice) -> dict[str, Variable]:
            return {
                name: each if rows.start == 0 < rows.stop else with_values(each, each.values[:0])
                for name, each in variables.items()
            }

        return RecordTable(self.dimension, 1, read), {}


def _reader(name: str, codebook: Codebook) -> StructReader:
    header = None if codebook.header is None else declared(codebook.header)
    if codebook.record is not None:
        return struct_reader(name, declared(codebook.record), header, None)
    assert header is not None
    return _HeaderReader(**vars(struct_reader(name, header, header, None)))


def codebook_format(name: str, text: str) -> Format:
    """Make the format. Its findings start with what is doubtful in the codebook itself."""
    codebook = codebook_layout(text)
    try:
        format = _reader(name, codebook).format()
    except FieldError as error:
        row = error.field and codebook.rows.get(error.field)
        raise CodebookError(f"row {row}: {error}") if row else error from None

    def read(streams: Sequence[Stream], reading: Reading) -> Iterable[Product]:
        for doubt in codebook.doubts:
            reading.findings.warning(*doubt)
        if codebook.in_frames and not reading.options.get("packing"):
            reading = replace(reading, options={**reading.options, "packing": "detect"})
        return format.read(streams, reading)

    return replace(format, read=read)
