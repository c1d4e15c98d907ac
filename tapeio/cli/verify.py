"""`tapeio verify`."""

from __future__ import annotations

from typing import Any

import click

from tapeio.api.info import Verified, verify
from tapeio.cli.console import finish, print_json, print_table, progress, say
from tapeio.cli.format_options import FormatsCommand, format_keywords, reading_options
from tapeio.cli.many import is_many, print_many
from tapeio.cli.summary import print_heading
from tapeio.common.text import plural

_VERDICTS: dict[object, str] = {True: "passed", False: "FAILED", None: "does not apply"}


@click.command("verify", cls=FormatsCommand)
@reading_options
def command(inputs: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Check framing, parity, labels, blocking, archived files, the data format's own checks, and the round trip.

    Also gives a SHA-256 of the blocks, flags and tape marks, which is the same in every container.

    \b
    Examples:
      tapeio verify reel.tap
      tapeio verify archive/ --jobs 4 --catalogue archive.jsonl
    """
    keywords = format_keywords(options)
    if is_many(inputs, None, options["block_size"]):
        print_many(
            verify, inputs, None, keywords, lambda each: f"{each['sha256']} {_VERDICTS[each['ok']]}", as_json
        )
    with progress("Verifying") as advance:
        result = verify(inputs[0], progress=advance, **keywords)
    findings = result["findings"].objects
    if as_json:
        print_json(result)
    else:
        print_heading(result)
        say()
        checks = {
            "framing": "framing and flags",
            "content": _content_checks(result),
            "round_trip": "round trip",
        }
        print_table(
            ("check", "result"), ((checks[key], _VERDICTS[ok]) for key, ok in result["checks"].items())
        )
        say()
        say(f"sha256: {result['sha256']}")
        errors = findings.total("error")
        say(f"Not verified: {plural(errors, 'error')}." if errors else "Verified.")
    finish(findings)


def _content_checks(result: Verified) -> str:
    """The checks that this tape gave something to work on."""
    applied = {
        "parity": result["parity"] not in (None, "stripped"),
        "labels": result["labels"],
        "blocking": result["container"] != "loose" or not (result["formats"] or result["archives"]),
        "archived files": result["archives"],
    }
    return ", ".join([*(name for name, applies in applied.items() if applies), *result["formats"]])
