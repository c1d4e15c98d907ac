"""`tapeio extract`."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import click

from tapeio.batch.job import Result
from tapeio.cli.console import finish, note, print_json, say
from tapeio.cli.many import has_folder, run_each
from tapeio.cli.options import force_option, input_options, jobs_option, json_option, output_file_option
from tapeio.cli.record_options import form_of, open_reels, record_options, trim_options
from tapeio.cli.slips import ONE_FILE, Choice, folder_name_checked, one_output
from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import DATA_SUFFIXES, plural
from tapeio.disk.output import check_output, output_file, output_folder
from tapeio.export.selection import findings_of_files
from tapeio.image.tape_image import TapeImage
from tapeio.inspection.summary import require_recognised, summarise
from tapeio.records.datasets import choose, data_sets
from tapeio.records.extracting import CARRIAGE_CHOICES, EXTENSIONS, Extraction, Style
from tapeio.records.logical import reel_findings


@click.command("extract")
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="DIR", help="The folder to write to, or - to print.")
@output_file_option
@click.option(
    "--each", is_flag=True, help="The images are separate tapes: give each a folder of its own in DIR."
)
@click.option("--text", is_flag=True, help="Write a line of UTF-8 for each record. Short for --as text.")
@click.option(
    "--as",
    "form",
    type=Choice(EXTENSIONS, {"txt": "text", "bin": "bytes"}),
    help="Write records back to back (bytes, the default), as text, or with RDWs or Fortran length words.",
)
@click.option("--strip", is_flag=True, help="Take the blanks off the end of each line of text.")
@click.option(
    "--carriage",
    type=click.Choice(CARRIAGE_CHOICES, case_sensitive=False),
    help="Keep the carriage control of text in column 1, drop it, or apply it as a printer would. "
    "By default ASA characters are kept and machine codes dropped.",
)
@click.option(
    "--line-ends/--no-line-ends",
    default=None,
    help="End lines where the text has line ends of its own, or with each record. By default the text decides.",
)
@record_options
@trim_options
@input_options
@force_option
@jobs_option
@json_option
def command(
    images: tuple[str, ...],
    output: str | None,
    output_file: str | None,
    each: bool,
    text: bool,
    form: str | None,
    strip: bool,
    carriage: str | None,
    code: str | None,
    line_ends: bool | None,
    jobs: int | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Write the logical records of each data set to a file.

    Labels give the record format, and options override them. Name several images for a data set that continues
    over several reels. Given a folder, it makes a folder for each tape.

    \b
    Examples:
      tapeio extract reel.tap -o out/
      tapeio extract reel.tap --dataset PAYROLL.1978 --text -O payroll.txt
      tapeio extract cards.tap --file 2 --recfm FB --lrecl 80 --text -o out/
      tapeio extract tapes/ --text -o out/
      tapeio extract reel1.aws reel2.aws --as rdw -o out/
    """
    target = one_output(output, output_file)
    form = form_of(form, text, code=code, strip=strip, carriage=carriage, line_ends=line_ends is not None)
    request = _Request(Style(form, code, carriage, strip, line_ends=line_ends), **options)
    if each or has_folder(images, request.block_size):
        if output_file or target == "-":
            raise TapeError("each of many tapes needs a folder of its own; give -o and a folder")
        run_each(
            "extract", images, target, request.one_of_many, _in_a_line,
            block_size=request.block_size, jobs=jobs, as_json=as_json,
        )  # fmt: skip
    if target == "-" and as_json:
        raise TapeError("-o - and --json would both write to standard output; give one of them")
    if target == "-" and form != "text" and sys.stdout.isatty():
        raise TapeError(
            "a tape's bytes can upset a terminal; give --text, redirect the output, or use `tapeio dump`"
        )
    with folder_name_checked(target, ONE_FILE):
        result, findings = request.run(
            images,
            target,
            one_file=bool(output_file),
            on_output=lambda each: None if as_json else _print(each),
        )
    if output_file and form != "text" and os.path.splitext(target)[1].lower() in DATA_SUFFIXES:
        note(
            f"warning: {target} holds the records' own bytes; for text give --text, for a table use `tapeio decode`"
        )
    if as_json:
        print_json(result)
    finish(findings)


@dataclass(frozen=True)
class _Request:
    """The command's options, by their names."""

    style: Style
    file: int | None
    dataset: str | None
    recfm: str | None
    lrecl: int | None
    trim_start: int
    trim_end: int
    container: str | None
    block_size: int | None
    force: bool

    def one_of_many(self, image: str, folder: str) -> tuple[Result, Findings]:
        return self.run([image], folder, tapes_only=not (self.recfm or self.lrecl or self.container))

    def run(
        self,
        images: Sequence[str],
        target: str,
        *,
        one_file: bool = False,
        tapes_only: bool = False,
        on_output: Callable[[Result], None] = lambda output: None,
    ) -> tuple[Result, Findings]:
        """Write to a folder, to `one_file`, or to standard output for "-". The result is the command's JSON."""
        with contextlib.ExitStack() as stack:
            tapes = open_reels(
                stack, images, self.container, self.block_size, self.recfm, self.trim_start, self.trim_end
            )
            findings = reel_findings(tapes)
            if tapes_only and tapes[0].loose:
                require_recognised(tapes[0], summarise(tapes[0]))
            chosen = list(choose(tapes, self.file, self.dataset))
            if not chosen:
                raise TapeError(f"{images[0]} holds no data set; `tapeio dump` shows what it does hold")
            if len(tapes) == 1 and (self.file or self.dataset):
                number = chosen[0].parts[0].number
                findings = findings_of_files(findings, tapes[0], range(number, number + 1))
            if len(tapes) > 1 and all(len(each.parts) == 1 for each in data_sets(tapes)):
                message = "no data set continues from one of these images to another"
                findings.warning(
                    "reels-unrelated", message, "numbered them as one run; --each keeps them apart"
                )
            extractions = [
                Extraction(each, each.record_format(self.recfm, self.lrecl), self.style, findings)
                for each in chosen
            ]
            outputs = []
            for output in self._write(extractions, target, one_file, tapes):
                on_output(output)
                outputs.append(output)
        return {"outputs": outputs, "findings": findings.as_dicts()}, findings

    def _write(
        self, extractions: Sequence[Extraction], target: str, one_file: bool, tapes: Sequence[TapeImage]
    ) -> Iterator[Result]:
        if one_file and len(extractions) > 1:
            raise TapeError(
                f"-O writes one data set, but {tapes[0].name} has {len(extractions):,}; "
                "pick one with --dataset or --file, or give -o and a folder"
            )
        if target == "-":
            for extraction in extractions:
                extraction.write(sys.stdout.buffer)
            return
        inputs = [path for tape in tapes for path in tape.paths]
        paths = [target] if one_file else [os.path.join(target, each.file_name) for each in extractions]
        for path in paths:
            check_output(path, force=self.force, inputs=inputs)
        with contextlib.nullcontext() if one_file else output_folder(target):
            for extraction, path in zip(extractions, paths, strict=True):
                with output_file(path, force=self.force, inputs=inputs) as file:
                    extraction.write(file)
                yield _described(extraction, path)


def _print(output: Result) -> None:
    say(f"{output['path']}: {_counts([output])}")


def _in_a_line(result: Result) -> str:
    return f"{plural(len(result['outputs']), 'file')}, {_counts(result['outputs'])}"


def _counts(outputs: Sequence[Result]) -> str:
    records, bad, size = (sum(each[key] for each in outputs) for key in ("records", "bad_records", "bytes"))
    return plural(records, "record") + (f", {bad:,} flagged" if bad else "") + f", {plural(size, 'byte')}"


def _described(extraction: Extraction, path: str) -> dict[str, Any]:
    data_set = extraction.data_set
    return {
        "path": path,
        "input": data_set.tapes[0].name,
        "data_set": data_set.number or None,
        "file": data_set.parts[0].number,
        "name": data_set.name,
        "recfm": extraction.form.name,
        "lrecl": extraction.form.lrecl or None,
        "code": extraction.code,
        "records": extraction.records,
        "bad_records": extraction.bad_records,
        "bytes": extraction.written,
    }
