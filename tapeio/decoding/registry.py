"""The data formats that are installed, which of them the user asks for, and the values of their options.

Every command comes here, so the user's own layouts are imported late.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from tapeio.common.errors import TapeError
from tapeio.common.plugins import load_plugins
from tapeio.common.text import plain_match, suggestion
from tapeio.decoding.format import Format, Option
from tapeio.disk.output import PathLike

GROUP = "tapeio.formats"


class Installed(NamedTuple):
    formats: dict[str, Format]
    failures: dict[str, str]


@cache
def installed() -> Installed:
    """The formats by name, and why any could not be loaded."""
    return Installed(*load_plugins(GROUP, Format))


def refuse_if_formats_failed(name: str) -> None:
    """For an input in no known format: it may be in one that could not be loaded."""
    if failures := installed().failures:
        raise TapeError(
            f"{name} is in none of the formats that were loaded, and these could not be: {', '.join(failures)} "
            f"({'; '.join(dict.fromkeys(failures.values()))}); put that right, and try again"
        )


def format_named(name: str) -> Format:
    formats, failures = installed()
    name = plain_match(name, [*formats, *failures]) or name
    if name in failures:
        raise TapeError(f"the format {name} cannot be loaded ({failures[name]}); install its package again")
    if name not in formats:
        raise TapeError(f"there is no format named {name!r}; {suggestion(name, sorted(formats))}")
    return formats[name]


def flag_of(option_name: str) -> str:
    return "--" + option_name.replace("_", "-")


def check_option_names(given: Mapping[str, Any], formats: Sequence[Format]) -> None:
    known = {option.name for format in formats for option in format.options}
    if unknown := given.keys() - known:
        raise TapeError(
            f"no format has an option {min(unknown)!r}; {suggestion(min(unknown), sorted(known))}"
        )


def option_values(format: Format, given: Mapping[str, Any]) -> dict[str, Any]:
    return {option.name: _value(format, option, given.get(option.name)) for option in format.options}


def _value(format: Format, option: Option, given: Any) -> Any:
    if option.switch:
        return bool(given)
    if given is None:
        return option.default
    if option.choices:
        if (chosen := plain_match(str(given), option.choices)) is None:
            raise TapeError(
                f"{flag_of(option.name)} cannot be {given!r} for {format.name}; "
                + suggestion(str(given), option.choices)
            )
        given = chosen
    try:
        return option.parse(given) if option.parse else given
    except (ValueError, TypeError) as error:
        raise TapeError(f"{flag_of(option.name)} cannot be {given!r}: {error}") from error


COPYBOOK_OPTIONS = ("compiler", "floats", "byte_order", "occurs", "occurs_counts", "descriptor", "part_by")
# The options that go with a layout, and what each needs.
LAYOUT_OPTIONS = {
    "names": "--fortran-format",
    "length_field": "--layout",
    "frame": "--layout or --fortran-format",
    **dict.fromkeys(COPYBOOK_OPTIONS, "a copybook, with --layout"),
    **dict.fromkeys(
        (
            "code",
            "recfm",
            "lrecl",
            "encoding",
            "trim_start",
            "trim_end",
            "skip",
            "skip_end",
            "rows",
            "packing",
        ),
        "--layout or --fortran-format",
    ),
}


def choose_format(
    format: str | Format | None, layout: PathLike | None, options: Mapping[str, Any]
) -> str | Format | None:
    """The format that is named or described, or None to have it detected."""
    ways = {"--format": format, "--layout": layout, "--fortran-format": options.get("fortran_format")}
    if len(given := [flag for flag, value in ways.items() if value is not None]) > 1:
        raise TapeError(f"{given[0]} and {given[1]} were both given; give one of them")
    if layout is not None:
        from tapeio.decoding.user_layout.loading import load_layout

        format = load_layout(layout, options.get("compiler"), options.get("encoding"))
    elif given == ["--fortran-format"]:
        from tapeio.decoding.user_layout.cards import fortran_format

        format = fortran_format(options["fortran_format"], options.get("names"))
    candidates = [format] if isinstance(format, Format) else installed().formats.values()
    taken = {option.name for each in candidates for option in each.options}
    if unused := [name for name in LAYOUT_OPTIONS if options.get(name) is not None and name not in taken]:
        raise TapeError(
            f"{flag_of(unused[0])} needs {LAYOUT_OPTIONS[unused[0]]}; give that too, or leave it out"
        )
    return format
