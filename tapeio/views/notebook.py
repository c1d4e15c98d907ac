"""A `Tape` in a notebook. It shows what opening has found, and reads no data."""

from __future__ import annotations

import os

from tapeio.image.tape_image import TapeImage
from tapeio.inspection.summary import describe_structure
from tapeio.views.markup import tag
from tapeio.views.tables import files_table, findings_table
from tapeio.views.tape_map import tape_map

_MOST_ROWS = 12


def tape_html(tape: TapeImage) -> str:
    files = describe_structure(tape)["files"]
    return tag(
        "div",
        tag("p", tag("strong", f"Tape {os.path.basename(tape.name)}"), f": {tape.counts_in_words()}"),
        tape_map(tape),
        files_table(files, len(tape.files), {}, _MOST_ROWS) if files else "",
        findings_table(tape.findings, 3, _MOST_ROWS) if tape.findings else "",
    )
