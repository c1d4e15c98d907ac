"""A `Tape` in a notebook. It shows what opening has found, and reads no data."""

from __future__ import annotations

import os

from tapeio.image.tape_image import TapeImage
from tapeio.inspection.summary import describe_files
from tapeio.views.pages import files_table, findings_table, render
from tapeio.views.tape_map import tape_map

_MOST_ROWS = 12


def tape_html(tape: TapeImage) -> str:
    return render(
        "notebook.html",
        name=os.path.basename(tape.name),
        counts=tape.counts_in_words(),
        layers=tape_map(tape, {}),
        files=files_table(describe_files(tape)[:_MOST_ROWS], len(tape.files), {}),
        findings=findings_table(tape.findings, 3, _MOST_ROWS),
    )
