"""Loading a user's layout file: reading a copybook, or running Python and finding the format in it."""

from __future__ import annotations

import codecs
import contextlib
import re
import sys
import traceback
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tapeio.common.errors import TapeError, cause
from tapeio.common.text import file_name
from tapeio.decoding.format import Format
from tapeio.decoding.user_layout.described import copybook_format, copybook_lines
from tapeio.decoding.user_layout.format import layout_format
from tapeio.disk.output import PathLike
from tapeio.layout.cobol.words import CopybookError

_EXAMPLE = 'RECORD = Struct("count" / Int16ub, ...)'
_LONGEST_FILE = 1 << 24
_RECORD_NAMES = ("record", "layout")
_HEADER_NAMES = ("header",)


def load_layout(path: PathLike, compiler: str | None = None) -> Format:
    """Load the format that a layout file declares. A Python file is run, so give only one that you trust.

    Args:
        path: A COBOL copybook; or a Python file that holds a `Format`, such as `layout_format` makes, or a construct
            `Struct` for the record, named RECORD if there are several, and perhaps one named HEADER.
        compiler: Whose binary numbers a copybook means: "ibm", the default, or "gnucobol".

    Returns:
        That format, or one made from the record and named after the file.
    """
    try:
        with open(path, "rb") as file:
            source = file.read(_LONGEST_FILE)
    except OSError as error:
        raise TapeError(f"cannot read the layout {path}: {cause(error)}; check the path") from error
    name = file_name(Path(path).stem)
    with _naming(path, source):
        if (lines := copybook_lines(source)) is not None:
            return copybook_format(name, lines, compiler)
        if len(source) == _LONGEST_FILE:
            raise TapeError("it is far too long for a layout; name a copybook or a Python file")
    names = _run(source, Path(path))
    with _naming(path, source):
        return _format_in(names, name)


@contextlib.contextmanager
def _naming(path: PathLike, source: bytes) -> Iterator[None]:
    try:
        yield
    except CopybookError as error:
        raise TapeError(f"{path}, {error}") from error
    except TapeError as error:
        line = _line_of_field(error, source)
        raise TapeError(f"{path}{f', line {line}' if line else ''}: {error}") from error


def _line_of_field(error: BaseException, source: bytes) -> int | None:
    """The line that declares the field which an error names. A layout is checked long after that line has run."""
    named = re.search(r"(?:field|variable|of) '(\w+)'", str(error)) if isinstance(error, TapeError) else None
    declared = named and re.search(rb"""["']%s["']\s*/""" % named[1].encode(), source)
    return source.count(b"\n", 0, declared.start()) + 1 if declared else None


def _run(source: bytes, path: Path) -> dict[str, Any]:
    module = types.ModuleType("tapeio_layout_file")
    module.__file__ = str(path)
    try:
        # Windows PowerShell's `>` writes UTF-16, which Python itself refuses.
        is_wide = source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        code = compile(source.decode("utf-16") if is_wide else source, str(path), "exec", dont_inherit=True)
    except (SyntaxError, ValueError) as error:
        line = f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
        reason = getattr(error, "msg", error)
        remedy = f"a layout is a Python file, with {_EXAMPLE}, or a COBOL copybook"
        if b"import" in source and re.search("codec can't decode|UTF-8 code", str(reason)):
            reason, remedy = "it holds a character that is not UTF-8", "save it as UTF-8"
        raise TapeError(f"{path}{line}: {reason}; {remedy}") from error
    try:
        with _like_a_script(module, path):
            exec(code, vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        number = [frame.lineno for frame in frames if frame.filename == str(path)][-1]
        reason = (
            error if isinstance(error, TapeError) else f"{type(error).__name__}: {error}; {_remedy(error)}"
        )
        raise TapeError(f"{path}, line {_line_of_field(error, source) or number}: {reason}") from error
    return {name: value for name, value in vars(module).items() if not name.startswith("__")}


@contextlib.contextmanager
def _like_a_script(module: types.ModuleType, path: Path) -> Iterator[None]:
    """The file can import its neighbours. What it prints stays out of a command's results."""
    folder = str(path.resolve().parent)
    sys.path.append(folder)
    sys.modules[module.__name__] = module
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.modules.pop(module.__name__, None)
        with contextlib.suppress(ValueError):
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]


def _remedy(error: BaseException) -> str:
    import construct

    from tapeio import decoding, layout

    if isinstance(error, NameError) and error.name:
        for module in (layout, decoding, construct):
            if error.name in module.__all__:
                return f"add `from {module.__name__} import {error.name}`"
    return "correct that line"


def _format_in(names: Mapping[str, Any], stem: str) -> Format:
    import construct

    from tapeio.layout import Layout

    if formats := {name: value for name, value in names.items() if isinstance(value, Format)}:
        chosen = _named(formats, ("format",)) or _only(formats, "formats", "FORMAT")
        assert isinstance(chosen, Format)
        return chosen
    # `from construct import *` brings in many constructs that the user did not write.
    own = {name: value for name, value in names.items() if getattr(construct, name, None) is not value}
    structs = {name: value for name, value in own.items() if isinstance(value, Layout) or _is_struct(value)}
    if not structs:
        raise TapeError(f"it declares no record; add one, such as {_EXAMPLE}")
    outermost = {
        name: struct
        for name, struct in structs.items()
        if not any(struct is part for other in structs.values() for part in _parts(other))
    }
    header = _named(outermost, _HEADER_NAMES) if len(outermost) > 1 else None
    candidates = {name: struct for name, struct in outermost.items() if struct is not header}
    record = _named(candidates, _RECORD_NAMES) or _named(structs, _RECORD_NAMES)
    return layout_format(stem, record or _only(candidates or outermost, "records", "RECORD"), header=header)


def _named(candidates: Mapping[str, Any], wanted: tuple[str, ...]) -> Any:
    folded = {name.casefold(): value for name, value in candidates.items()}
    return next((folded[name] for name in wanted if name in folded), None)


def _only(candidates: Mapping[str, Any], what: str, name: str) -> Any:
    if len({id(value) for value in candidates.values()}) > 1:
        raise TapeError(f"it declares several {what} ({', '.join(candidates)}); name the one to use {name}")
    return next(iter(candidates.values()))


def _is_struct(value: Any) -> bool:
    import construct

    while isinstance(value, construct.Subconstruct):
        value = value.subcon
    return isinstance(value, construct.Struct)


def _parts(outer: Any) -> Iterator[Any]:
    """Everything nested in a layout or a construct."""
    fields = vars(outer)
    for part in fields.get("subcons") or [fields[key] for key in ("subcon", "struct") if key in fields]:
        yield part
        yield from _parts(part)
