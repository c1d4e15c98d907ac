"""`--format` and the options that the installed data formats declare."""

from __future__ import annotations

import click

from tapeio.cli.options import Command
from tapeio.decoding.format import Option
from tapeio.decoding.registry import flag_of, installed


class _OfFormat(click.Option):
    pass


class FormatsCommand(click.Command):
    """A command whose help lists the options of single formats apart, after its own."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, of_format in (("Options", False), ("Options of single formats", True)):
            listed = (each for each in self.get_params(ctx) if isinstance(each, _OfFormat) == of_format)
            with formatter.section(title):
                formatter.write_dl([row for each in listed if (row := each.get_help_record(ctx))], col_max=22)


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
            cls=_OfFormat,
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
