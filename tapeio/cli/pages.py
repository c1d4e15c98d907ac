"""How `plot` and `report` are run and printed: each makes one file of each input."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

from tapeio.cli.console import finish, print_json, say
from tapeio.cli.many import is_many, print_many


def print_page(
    function: Callable[..., Any], inputs: Sequence[str], output: str, keywords: dict[str, Any], as_json: bool
) -> NoReturn:
    def path_of(result: Mapping[str, Any]) -> str:
        return os.path.join(output, os.path.basename(result["output"]))

    if is_many(inputs, output, keywords.get("block_size")):
        print_many(function, inputs, output, keywords, path_of, as_json)
    result = function(inputs[0], output, **keywords)
    if as_json:
        print_json(result)
    else:
        say(output)
    finish(result["findings"].objects)
