"""The data formats that are installed, and the values of their options."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from tapeio.common.errors import TapeError
from tapeio.decoding.format import Format, Option

GROUP = "tapeio.formats"


class Installed(NamedTuple):
    formats: dict[str, Format]
    failures: dict[str, str]


@cache
def installed() -> Installed:
    """The formats by name, and why any could not be loaded: a stranger's broken package must not stop the rest."""
    from importlib.metadata import entry_points

    formats, failures = {}, {}
    for entry in entry_points(group=GROUP):
        try:
            loaded = entry.load()
            if not isinstance(loaded, Format):
                raise TypeError(f"{entry.value} is not a tapeio.decoding.Format")
            formats[entry.name] = loaded
        except Exception as error:
            failures[entry.name] = f"{type(error).__name__}: {error}"
    return Installed(formats, failures)


def format_named(name: str) -> Format:
    formats, failures = installed()
    if name in failures:
        raise TapeError(f"the format {name} cannot be loaded ({failures[name]}); install its package again")
    if name not in formats:
        raise TapeError(f"there is no format named {name!r}; choose from {', '.join(sorted(formats))}")
    return formats[name]


def flag_of(option_name: str) -> str:
    return "--" + option_name.replace("_", "-")


def check_option_names(given: Mapping[str, Any], formats: Sequence[Format]) -> None:
    known = {option.name for format in formats for option in format.options}
    if unknown := given.keys() - known:
        raise TapeError(
            f"no format has an option {min(unknown)!r}; the options are {', '.join(sorted(known))}"
        )


def option_values(format: Format, given: Mapping[str, Any]) -> dict[str, Any]:
    return {option.name: _value(format, option, given.get(option.name)) for option in format.options}


def _value(format: Format, option: Option, given: Any) -> Any:
    if option.switch:
        return bool(given)
    if given is None:
        return option.default
    if option.choices:
        choices = {choice.casefold(): choice for choice in option.choices}
        if (chosen := choices.get(str(given).strip().casefold())) is None:
            raise TapeError(
                f"{flag_of(option.name)} cannot be {given!r} for {format.name}; choose from {', '.join(option.choices)}"
            )
        given = chosen
    try:
        return option.parse(given) if option.parse else given
    except (ValueError, TypeError) as error:
        raise TapeError(f"{flag_of(option.name)} cannot be {given!r}: {error}") from error
