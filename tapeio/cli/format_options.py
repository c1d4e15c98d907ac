"""`--format` and the options that the installed data formats declare."""

from __future__ import annotations

import click

from tapeio.cli.options import Command
from tapeio.decoding.format import Option
from tapeio.decoding.registry import flag_of, installed


def format_options(command: Command) -> Command:
    """Add `format_name`, and a keyword argument for each option of a format."""
    formats = installed()[0]
    offers: dict[str, list[tuple[str, Option]]] = {}
    for name, format in formats.items():
        for option in format.options:
            offers.setdefault(option.name, []).append((name, option))
    for name, offered in reversed(offers.items()):
        options = [option for _, option in offered]
        choices = dict.fromkeys(choice for option in options for choice in option.choices)
        users: dict[str, list[str]] = {}
        for format_name, option in offered:
            users.setdefault(option.help, []).append(format_name)
        command = click.option(
            flag_of(name),
            name,
            is_flag=options[0].switch or None,
            metavar=f"[{'|'.join(choices)}]" if 0 < len(choices) < 6 else name.upper(),
            help=" ".join(f"({', '.join(names)}) {text}" for text, names in users.items()),
        )(command)
    return click.option(
        "--format",
        "format_name",
        metavar="NAME",
        help=f"Read the data as this format, instead of detecting it: {', '.join(formats)}.",
    )(command)
