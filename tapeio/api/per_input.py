"""What a command tells the driver, `tapeio.run_many`, about its work on one of many inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

Keywords = Mapping[str, Any]
Function = TypeVar("Function", bound=Callable[..., Any])


class PerInput(NamedTuple):
    """A decorator for a command's function. One that has none gets the defaults.

    The driver opens each input and calls `function(tape, output, **keywords)`. That output is the path
    FOLDER/LABEL + suffix, and is left out if the run has no folder.

    Attributes:
        check: Refuses wrong arguments, once before the run instead of once for each input. It gets them by the
            names of the function's parameters, with the defaults filled in.
        suffix: The ending of each output's name, given the same.
        written: The files that must still be there if a rerun is to skip an input, given its result and output.
            The driver also checks the size of each file that was written through `tapeio.disk.output`.
        instead: Is called in the function's place, where one of many inputs is treated unlike one alone.
        name: The command's name in the catalogue, if it is not the function's.
        checksums: Record each input's checksums even in a catalogue that nobody asked for. That reads the input
            twice more, which only a slow command can afford.
        sets: Given the paths of a folder's inputs and the arguments, those that are the reels of one set. Each set
            is one input, named after its first reel, and the function gets a list of tapes.
        rejudges: Each reel is an input of its own, but where one's archive breaks off, the archives' findings are
            those of the whole set.
    """

    check: Callable[[Keywords], object] = lambda keywords: None
    suffix: Callable[[Keywords], str] = lambda keywords: ""
    written: Callable[[Mapping[str, Any], str], Iterable[str]] = lambda result, output: [output]
    instead: Callable[..., Any] | None = None
    name: str = ""
    checksums: bool = False
    sets: Callable[[list[str], Keywords], Iterable[list[str]]] | None = None
    rejudges: bool = False

    def __call__(self, function: Function) -> Function:
        function.__dict__["per_input"] = self
        return function


def per_input(function: Callable[..., Any]) -> PerInput:
    return getattr(function, "per_input", PerInput())
