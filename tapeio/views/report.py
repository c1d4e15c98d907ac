"""One self-contained HTML page about a reel. It has no script, and loads nothing."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

from tapeio._version import __version__
from tapeio.common.errors import TapeError
from tapeio.decoding.contents import FoundProduct
from tapeio.image.tape_image import TapeImage
from tapeio.inspection.summary import detail_lines, sizes_in_words
from tapeio.views.look import look_at
from tapeio.views.pages import PageTable, files_table, findings_table, render
from tapeio.views.tape_map import tape_map

Summary = Mapping[str, Any]

_MOST_ROWS = 200
_MOST_FILES = 1000
_MOST_FINDINGS_PER_CODE = 20
_MOST_LOOKS = 6
_LABEL_HEADINGS = {
    "number": "number", "file": "file", "name": "name", "recfm": "format", "lrecl": "record length",
    "blksize": "block size", "blocks": "blocks", "trailer_blocks": "by the trailer", "records": "records",
    "created": "created",
}  # fmt: skip


class _Picture(NamedTuple):
    """The quick look at data set `number`, in base 64. `words` describe it, or say why there is none."""

    number: int
    words: str
    png: str = ""


def report_html(
    tape: TapeImage, summary: Summary, datasets: Sequence[FoundProduct], title: str | None = None
) -> str:
    """The page. `summary` is that of `tapeio.inspection.summary.summarise`, and `datasets` are those that it lists."""
    captions, labels = _captions(summary), summary["labels"] or {}
    labelled = labels.get("data_sets", [])
    archives = summary.get("archives", [])
    members = [_member_row(each, file) for each in archives for file in each.get("first_files", ())]
    label_rows = [
        {heading: each[key] for key, heading in _LABEL_HEADINGS.items()} for each in labelled[:_MOST_ROWS]
    ]
    return render(
        "report.html",
        title=title,
        name=os.path.basename(os.path.normpath(tape.name)),
        totals={"error": tape.findings.total("error"), "warning": tape.findings.total("warning")},
        facts=_facts(tape, summary),
        layers=tape_map(tape, captions),
        findings=findings_table(tape.findings, _MOST_FINDINGS_PER_CODE, _MOST_ROWS),
        datasets=PageTable([*map(_dataset_row, summary["datasets"][:_MOST_ROWS])], len(datasets), "data set"),
        archives=PageTable([*map(_archive_row, archives[:_MOST_ROWS])], len(archives), "archive"),
        members=PageTable(members[:_MOST_FILES], sum(each["files"] for each in archives), "file"),
        looks=[*map(_picture, _spread(datasets))] if datasets and find_spec("matplotlib") else None,
        labels=PageTable(label_rows, len(labelled), "data set"),
        label_lines=[
            *summary["descriptions"],
            *labels.get("volume_labels", []),
            *(line for each in labelled for line in each["labels"]),
            *detail_lines(summary["details"]),
        ],
        files=files_table(summary["files"][:_MOST_ROWS], len(tape.files), captions),
        most_rows=_MOST_ROWS,
        version=__version__,
    )


def _facts(tape: TapeImage, summary: Summary) -> dict[str, Any]:
    volume = (summary["labels"] or {}).get("volume") or {}
    counts = {
        "files": len(tape.files),
        "blocks": summary["blocks"],
        "bad blocks": summary["bad_blocks"],
        "tape marks": summary["tape_marks"],
    }
    return {
        "container": " in ".join([summary["container"], *reversed(summary["compression"])]),
        "volume": volume.get("serial"),
        "tracks": summary["tracks"],
        "parity": summary["parity"],
        **({} if tape.loose else counts),
        "bytes": summary["data_bytes"],
        "data formats": ", ".join(summary["formats"]),
    }


def _captions(summary: Summary) -> dict[int, str]:
    """What each file holds, as far as its label, its format or its bytes tell."""
    captions = {hint["file"]: ", ".join(hint["evidence"]) for hint in summary["hints"]}
    captions |= {each["file"]: each["format"] for each in summary.get("other_formats", [])}
    captions |= {each["file"]: each["reason"] for each in summary["not_decoded"]}
    captions |= {each["file"]: each["title"] for each in reversed(summary.get("archives", []))}
    decoded: dict[int, dict[str, None]] = {}
    for each in summary["datasets"]:
        decoded.setdefault(each["file"], {})[_instrument(each)] = None
    captions |= {file: ", ".join(instruments) for file, instruments in decoded.items()}
    for each in (summary["labels"] or {}).get("data_sets", ()):
        captions[each["file"]] = ", ".join(filter(None, [each["name"], *decoded.get(each["file"], ())]))
        kinds = {line[:3] for line in each["labels"]}
        if "HDR" in kinds:
            captions.setdefault(each["file"] - 1, "header labels")
        if kinds & {"EOF", "EOV"}:
            captions.setdefault(each["file"] + 1, "trailer labels")
    return captions


def _instrument(dataset: Summary) -> str:
    names = [dataset[key] for key in ("platform", "instrument") if dataset[key] not in (None, "unknown")]
    return " ".join(map(str, names)) or dataset["format"]


def _dataset_row(dataset: Summary) -> dict[str, Any]:
    start, end = ((dataset[key] or "")[:19].replace("T", " ") for key in ("start_time", "end_time"))
    return {
        **{key: dataset[key] for key in ("number", "file", "name")},
        "instrument": _instrument(dataset),
        "size": sizes_in_words(dataset["sizes"]),
        "from (UTC)": start,
        "to": end,
    }


def _archive_row(archive: Summary) -> dict[str, Any]:
    return {
        "file": archive["file"],
        "format": archive["title"],
        "name": archive["name"] or archive["within"],
        "files in it": archive["files"],
        "says of itself": "; ".join(f"{key}: {value}" for key, value in archive["about"].items()),
    }


def _member_row(archive: Summary, file: Summary) -> dict[str, Any]:
    return {
        "tape file": archive["file"],
        "name": file["name"],
        "bytes": file["size"],
        "date": (file["date"] or "").replace("T", " "),
        "within": archive["within"],
        "note": "damaged" if file["damaged"] else None,
    }


def _spread(datasets: Sequence[FoundProduct]) -> list[FoundProduct]:
    """The first data set of each format, and then others from all along the tape."""
    firsts = {each.format.name: index for index, each in reversed(list(enumerate(datasets)))}
    even = [(len(datasets) - 1) * step // (_MOST_LOOKS - 1) for step in range(_MOST_LOOKS)]
    return [datasets[index] for index in sorted(list(dict.fromkeys([*firsts.values(), *even]))[:_MOST_LOOKS])]


def _picture(dataset: FoundProduct) -> _Picture:
    from PIL import Image

    from tapeio.views import figure

    try:
        look = look_at([dataset])
    except TapeError as error:
        return _Picture(dataset.number, str(error))
    drawn, packed = io.BytesIO(), io.BytesIO()
    figure.save(figure.draw(look, scale=0.8), drawn, dpi=125)
    # A palette makes the picture a third of the size.
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(packed, "png")
    return _Picture(dataset.number, figure.headline(look), base64.b64encode(packed.getvalue()).decode())
