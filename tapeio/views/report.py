"""One self-contained HTML page about a reel. It has no script, and loads nothing."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from typing import Any

from tapeio._version import __version__
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import plural
from tapeio.decoding.contents import DataSet
from tapeio.image.tape_image import TapeImage
from tapeio.inspection.summary import sizes_in_words
from tapeio.views import plot
from tapeio.views.markup import Markup, join, left_out, table, tag
from tapeio.views.tables import files_table, findings_table
from tapeio.views.tape_map import tape_map

Summary = Mapping[str, Any]

_MOST_ROWS = 200
_MOST_FINDINGS_PER_CODE = 20
_MOST_LOOKS = 6
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def report_html(
    tape: TapeImage, summary: Summary, datasets: Sequence[DataSet], title: str | None = None
) -> str:
    """The page. `summary` is that of `tapeio.inspection.summary.summarise`, and `datasets` are those that it lists."""
    name = os.path.basename(os.path.normpath(tape.name))
    captions = _captions(summary)
    key = (
        "Blocks and their gaps are to scale. Pale bars span mixed sizes. "
        "Red is a bad block or an error, and amber a warning. Point at anything for its numbers."
    )
    sections = {
        "Map of the reel": [tag("div", tape_map(tape, captions), class_="map"), tag("p", key, class_="note")],
        "Findings": [findings_table(tape.findings, _MOST_FINDINGS_PER_CODE, _MOST_ROWS)]
        if tape.findings
        else [],
        "Data sets": [_datasets_table(summary), *_looks(datasets)] if datasets else [],
        "Labels": list(_labels(summary)),
        "Files": [files_table(summary["files"], len(tape.files), captions, _MOST_ROWS)] if tape.files else [],
    }
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title or name),
        tag("style", Markup(files("tapeio.views").joinpath("report.css").read_text("utf-8"))),
    )
    heading = tag("h1", title or name), tag("p", f"{name} " if title else "", _verdict(tape.findings))
    body = tag(
        "body",
        tag("header", *heading, _facts(tape, summary)),
        *(tag("section", tag("h2", topic), *content) for topic, content in sections.items() if content),
        tag("footer", f"Made by tapeio {__version__}. ", tag("code", "tapeio verify --json"), " lists more."),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _verdict(findings: Findings) -> Markup:
    counts = {"error": findings.total("error"), "warning": findings.total("warning")}
    badges = [
        tag("span", plural(count, kind), class_=f"badge {kind}") for kind, count in counts.items() if count
    ]
    return join(badges or [tag("span", "no damage found", class_="badge sound")], " ")


def _facts(tape: TapeImage, summary: Summary) -> Markup:
    volume = (summary["labels"] or {}).get("volume") or {}
    counts = {
        "files": len(tape.files),
        "blocks": summary["blocks"],
        "bad blocks": summary["bad_blocks"],
        "tape marks": summary["tape_marks"],
    }
    facts = {
        "container": " in ".join([summary["container"], *reversed(summary["compression"])]),
        "volume": volume.get("serial"),
        "tracks": summary["tracks"],
        "parity": summary["parity"],
        **({} if tape.loose else counts),
        "bytes": summary["data_bytes"],
        "data formats": ", ".join(summary["formats"]),
    }
    known = {name: value for name, value in facts.items() if value not in (None, "")}
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in known.items()))


def _captions(summary: Summary) -> dict[int, str]:
    """What each file holds, as far as its label, its format or its bytes tell."""
    captions = {hint["file"]: ", ".join(hint["evidence"]) for hint in summary["hints"]}
    captions |= {each["file"]: each["reason"] for each in summary["not_decoded"]}
    decoded: dict[int, dict[str, None]] = {}
    for each in summary["datasets"]:
        decoded.setdefault(each["file"], {})[_maker(each)] = None
    captions |= {file: ", ".join(makers) for file, makers in decoded.items()}
    for each in (summary["labels"] or {}).get("data_sets", ()):
        captions[each["file"]] = ", ".join(filter(None, [each["name"], *decoded.get(each["file"], ())]))
        kinds = {line[:3] for line in each["labels"]}
        if "HDR" in kinds:
            captions.setdefault(each["file"] - 1, "header labels")
        if kinds & {"EOF", "EOV"}:
            captions.setdefault(each["file"] + 1, "trailer labels")
    return captions


def _maker(dataset: Summary) -> str:
    names = [dataset[key] for key in ("platform", "instrument") if dataset[key] not in (None, "unknown")]
    return " ".join(map(str, names)) or dataset["format"]


def _datasets_table(summary: Summary) -> Markup:
    def row(each: Summary) -> Sequence[object]:
        sizes = sizes_in_words(each["sizes"])
        times = ((each[key] or "")[:19].replace("T", " ") for key in ("start_time", "end_time"))
        name, maker, start, end = (
            tag("span", words, class_="whole") for words in (each["name"], _maker(each), *times)
        )
        return each["number"], each["file"], name, maker, sizes, start, end

    headings = ("number", "file", "name", "instrument", "size", "from (UTC)", "to")
    return table(headings, map(row, summary["datasets"][:_MOST_ROWS]), len(summary["datasets"]), "data set")


def _looks(datasets: Sequence[DataSet]) -> Iterator[Markup]:
    if not plot.can_draw():
        yield tag("p", f"There are no quick looks: {plot.NO_MATPLOTLIB}.", class_="note")
        return
    chosen = _spread(datasets)
    yield tag("div", *map(_look, chosen), class_="looks")
    if len(chosen) < len(datasets):
        note = f"Quick looks at {len(chosen)} of {len(datasets):,} data sets. "
        yield tag("p", note, tag("code", "tapeio plot --dataset N"), " draws any other.", class_="note")


def _spread(datasets: Sequence[DataSet]) -> list[DataSet]:
    """The first data set of each format, and then others from all along the tape."""
    firsts = {each.format.name: index for index, each in reversed(list(enumerate(datasets)))}
    even = [(len(datasets) - 1) * step // (_MOST_LOOKS - 1) for step in range(_MOST_LOOKS)]
    return [datasets[index] for index in sorted(list(dict.fromkeys([*firsts.values(), *even]))[:_MOST_LOOKS])]


def _look(dataset: DataSet) -> Markup:
    from PIL import Image

    try:
        look = plot.look_at([dataset])
    except TapeError as error:
        return tag("p", f"Data set {dataset.number}: {error}.", class_="note")
    drawn, packed = io.BytesIO(), io.BytesIO()
    plot.save(plot.draw(look, scale=0.8), drawn, dpi=125)
    # A palette makes the picture a third of the size.
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(packed, "png")
    data = base64.b64encode(packed.getvalue()).decode()
    return tag(
        "img", src=f"data:image/png;base64,{data}", alt=f"Data set {dataset.number}. {plot.headline(look)}"
    )


def _labels(summary: Summary) -> Iterator[Markup]:
    lines = list(summary["descriptions"])
    if labels := summary["labels"]:
        columns = {
            "number": "number", "file": "file", "name": "name", "recfm": "format", "lrecl": "record length",
            "blksize": "block size", "blocks": "blocks", "trailer_blocks": "by the trailer", "records": "records",
            "created": "created",
        }  # fmt: skip
        sets = labels["data_sets"]
        rows = ([each[key] for key in columns] for each in sets[:_MOST_ROWS])
        yield table(list(columns.values()), rows, len(sets), "data set")
        lines += [*labels["volume_labels"], *(line for each in sets for line in each["labels"])]
    lines += _detail_lines(summary["details"])
    if lines:
        yield tag("pre", join(lines[:_MOST_ROWS], "\n"))
        yield left_out(len(lines) - _MOST_ROWS, "line")


def _detail_lines(details: Any, indent: str = "") -> Iterator[str]:
    """What the formats say of the whole tape, such as a NOPS header, as an outline."""
    if isinstance(details, Mapping):
        for name, value in details.items():
            label = f"{indent}{str(name).replace('_', ' ')}:"
            if isinstance(value, Mapping | list) and value:
                yield label
                yield from _detail_lines(value, indent + "  ")
            elif value not in (None, "", [], {}):
                yield f"{label} {value}"
    elif isinstance(details, list):
        for item in details:
            yield from _detail_lines(item, indent)
    else:
        yield f"{indent}{details}"
