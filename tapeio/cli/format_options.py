"""`--format` and the options that the installed data formats declare."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import click

from tapeio.cli.options import Command, input_options, json_option, layout_option, many_options, together
from tapeio.decoding.format import Option
from tapeio.decoding.registry import COPYBOOK_OPTIONS, LAYOUT_OPTIONS, flag_of, installed

_MOST_FORMATS_NAMED = 3
# click's note of a number's range, such as [x>=1]. A value outside it gets an error that says the same.
_RANGE = re.compile(r"  \[[\d.<=]*x[\d.<>=]+\]$")
_SECTIONS = {
    "Your own layout": ("layout", "fortran_format", *LAYOUT_OPTIONS),
    "Many inputs": ("jobs", "scheduler", "catalogue"),
    "Instead of detection": ("container", "block_size", "format_name"),
}


class _OfFewFormats(click.Option):
    """An option that `--help` only names, and `--help-formats` explains."""


def _is_of_few(option: click.Parameter) -> bool:
    return isinstance(option, _OfFewFormats) or option.name in (*COPYBOOK_OPTIONS, "length_field", "packing")


class FormatsCommand(click.Command):
    """A command whose help lists its many options in sections, with those of single formats last."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        titles = {name: title for title, names in _SECTIONS.items() for name in names}
        sections: dict[str, list[click.Parameter]] = {title: [] for title in ("Options", *_SECTIONS)}
        flags = []
        for each in self.get_params(ctx):
            if _is_of_few(each):
                flags.append(each.opts[0])
            elif isinstance(each, click.Option):
                sections[titles.get(each.name or "", "Options")].append(each)
        for title, options in sections.items():
            _write_section(ctx, formatter, title, options)
        with formatter.section("Options of single formats, which --help-formats explains"):
            # click would also break a line at a hyphen inside a flag.
            for line in textwrap.wrap(", ".join(sorted(flags)), formatter.width - 2, break_on_hyphens=False):
                formatter.write_text(line)


def _write_section(
    ctx: click.Context, formatter: click.HelpFormatter, title: str, options: Sequence[click.Parameter]
) -> None:
    if rows := [row for each in options if (row := each.get_help_record(ctx))]:
        with formatter.section(title):
            formatter.write_dl([(flag, _RANGE.sub("", text)) for flag, text in rows], col_max=23)


def _explain_format_options(ctx: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked:
        formatter = ctx.make_formatter()
        options = sorted(filter(_is_of_few, ctx.command.params), key=lambda option: option.opts)
        _write_section(ctx, formatter, "Options of single formats", options)
        click.echo(formatter.getvalue(), nl=False)
        ctx.exit()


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
        of_few = len(offered) <= _MOST_FORMATS_NAMED or len(users) > 1
        command = click.option(
            flag_of(name),
            name,
            cls=_OfFewFormats if of_few else click.Option,
            is_flag=options[0].switch or None,
            metavar=f"[{'|'.join(choices)}]" if 0 < len(choices) < 6 else name.upper(),
            help=" ".join(
                f"({', '.join(names)}) {text}" if of_few else text for text, names in users.items()
            ),
        )(command)
    command = click.option(
        "--help-formats",
        is_flag=True,
        is_eager=True,
        expose_value=False,
        hidden=True,
        callback=_explain_format_options,
    )(command)
    return click.option(
        "--format",
        "format_name",
        metavar="NAME",
        help=f"Read the data as: {', '.join(formats)}.",
    )(command)


def format_keywords(options: dict[str, Any]) -> dict[str, Any]:
    """A command's options as keywords for its function: those that were given, with `format_name` as `format`."""
    given = {name: value for name, value in options.items() if value is not None and value is not False}
    return {"format" if name == "format_name" else name: value for name, value in given.items()}


# What `info`, `verify` and `decode` share.
reading_options = together(
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True),
    input_options,
    format_options,
    layout_option,
    many_options,
    json_option,
)
