"""`--format` and the options that the installed data formats declare."""

from __future__ import annotations

import click

from tapeio.cli.options import Command
from tapeio.decoding.choice import LAYOUT_OPTIONS
from tapeio.decoding.format import Option
from tapeio.decoding.registry import flag_of, installed

_MOST_FORMATS_NAMED = 3
_SECTIONS = {
    "Your own layout": ("layout", "fortran_format", *LAYOUT_OPTIONS),
    "Many inputs": ("jobs", "scheduler", "catalogue"),
    "Instead of detection": ("container", "block_size", "format_name"),
}
_OF_FORMATS = "Options of single formats"


class _OfFormat(click.Option):
    pass


class FormatsCommand(click.Command):
    """A command whose help lists its many options in sections, with those of single formats last."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        titles = {name: title for title, names in _SECTIONS.items() for name in names}
        sections: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Options", *_SECTIONS, _OF_FORMATS)
        }
        for each in self.get_params(ctx):
            if isinstance(each, click.Option) and (row := each.get_help_record(ctx)):
                title = _OF_FORMATS if isinstance(each, _OfFormat) else titles.get(each.name or "", "Options")
                sections[title].append(row)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=23)


def format_options(command: Command) -> Command:
    """Add `format_name`, and a keyword argument for each option of a format."""
    formats = installed()[0]
    offers: dict[str, list[tuple[str, Option]]] = {}
    for name, format in formats.items():
        for option in format.options:
            if option.name not in LAYOUT_OPTIONS:  # `layout_option` adds those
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
            help=" ".join(
                f"({', '.join(names)}) {text}"
                if len(names) <= _MOST_FORMATS_NAMED or len(users) > 1
                else text
                for text, names in users.items()
            ),
        )(command)
    return click.option(
        "--format",
        "format_name",
        metavar="NAME",
        help=f"Read the data as this format, instead of detecting it: {', '.join(formats)}.",
    )(command)
