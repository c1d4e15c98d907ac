"""Loading the data formats and archive formats that installed packages offer through entry points."""

from __future__ import annotations

from functools import cache
from typing import Any, TypeVar

Plugin = TypeVar("Plugin")


def load_plugins(group: str, kind: type[Plugin]) -> tuple[dict[str, Plugin], dict[str, str]]:
    """The entry points of a group by name: those that loaded as a `kind`, and for each of the others, why not.

    Nothing is raised, since a stranger's broken package must not stop the rest.
    """
    plugins, failures = {}, {}
    for entry in _entry_points().select(group=group):
        try:
            loaded = entry.load()
            if not isinstance(loaded, kind):
                package = kind.__module__.rpartition(".")[0]
                raise TypeError(f"{entry.value} is not a {package}.{kind.__name__}")
            plugins[entry.name] = loaded
        except Exception as error:
            failures[entry.name] = _hidden_by(entry.module, error) or f"{type(error).__name__}: {error}"
    return plugins, failures


@cache
def _entry_points() -> Any:
    """Those of every group, since finding any means reading a file of each installed package."""
    from importlib.metadata import entry_points

    return entry_points()


def _hidden_by(module: str, error: Exception) -> str:
    """If a user's own file, such as formats.py, was imported in place of the module's package, words that say so."""
    from importlib.util import find_spec

    package, dot, _ = module.partition(".")
    spec = find_spec(package) if dot else None
    if spec is None or spec.origin is None:
        return ""
    lacks_module = isinstance(error, ModuleNotFoundError) and error.name == module
    if spec.submodule_search_locations is None or lacks_module:
        return f"{spec.origin} hides the installed package `{package}`, and needs another name"
    return ""
