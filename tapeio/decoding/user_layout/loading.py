"""From what the user wrote to a `Format`: a codebook, a COBOL copybook, or a construct `Struct` in Python."""

from __future__ import annotations

import contextlib
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from tapeio.common.errors import FieldError, TapeError, cause
from tapeio.common.text import file_name
from tapeio.decoding.format import Format
from tapeio.decoding.user_layout.codebooks import codebook_format
from tapeio.decoding.user_layout.copybooks import copybook_format, copybook_lines
from tapeio.decoding.user_layout.framing import FRAMINGS
from tapeio.decoding.user_layout.struct_reader import struct_reader
from tapeio.decoding.user_layout.tables import frame_names
from tapeio.decoding.user_layout.variables import Derive
from tapeio.disk.output import PathLike
from tapeio.disk.saved_text import saved_text
from tapeio.layout import Columns, Layout
from tapeio.layout.cobol.syntax import CopybookError
from tapeio.layout.codebook.rows import CodebookError, find_heading
from tapeio.layout.translation import declared, header_and_record, holds_struct, nested_in

_EXAMPLE = 'RECORD = Struct("count" / Int16ub, ...)'
_WHAT_A_LAYOUT_IS = f"a layout is a Python file, with {_EXAMPLE}, if its name ends in .py"
_NO_LAYOUT = (
    "it is neither a codebook, with the headings `name` and `type`, nor a COBOL copybook; "
    "if it is Python, and you trust it, give it a name that ends in .py"
)
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")
_NOT_TEXT = (
    "if it is a codebook, a copybook or a Python file, name its encoding with --encoding "
    "(cp1252 for most Windows text, cp037 for EBCDIC)"
)
_LONGEST_FILE = 1 << 24
_RECORD_NAMES = ("record", "layout")
_HEADER_NAMES = ("header",)


def load_layout(path: PathLike, compiler: str | None = None, encoding: str | None = None) -> Format:
    """Load the format that a layout file declares. A file named `.py` is run, so give only one that you trust.

    Args:
        path: A codebook; a COBOL copybook; or a Python file that holds a `Format`, such as `layout_format`
            makes, or a construct `Struct` for the record, named RECORD if there are several, and perhaps one
            named HEADER.
        compiler: Whose binary numbers a copybook means: "ibm", the default, or "gnucobol".
        encoding: That of the file, if it is not UTF-8, UTF-16 or UTF-32.

    Returns:
        That format, or one made from the record and named after the file.
    """
    suffix = Path(path).suffix.lower()
    if suffix in _WORKBOOKS:
        raise TapeError(f"{path} is a spreadsheet's own file; save the codebook as CSV, in UTF-8")
    try:
        with open(path, "rb") as file:
            data = file.read(_LONGEST_FILE)
    except OSError as error:
        raise TapeError(f"cannot read the layout {path}: {cause(error)}; check the path") from error
    if len(data) == _LONGEST_FILE:
        raise TapeError(f"{path} is far too long for a layout; name a codebook, a copybook or a Python file")
    name, source = file_name(Path(path).stem), saved_text(data, str(path), encoding, remedy=_NOT_TEXT)
    if suffix == ".py":
        names = _run(source, Path(path))
        with _naming(path, source):
            return _format_in(names, name)
    with _naming(path, source):
        is_codebook = find_heading(source.split("\n"))
        if not is_codebook and (lines := copybook_lines(source, encoding)) is not None:
            return copybook_format(name, lines, compiler)
        if is_codebook or suffix in (".csv", ".tsv"):
            return codebook_format(name, source)
        raise TapeError(_NO_LAYOUT)


@contextlib.contextmanager
def _naming(path: PathLike, source: str) -> Iterator[None]:
    try:
        yield
    except (CodebookError, CopybookError) as error:
        raise TapeError(f"{path}, {error}") from error
    except TapeError as error:
        line = _line_of_field(error, source)
        raise TapeError(f"{path}{f', line {line}' if line else ''}: {error}") from error


def _line_of_field(error: BaseException, source: str) -> int | None:
    """Which line of the layout file declares the field that this error names?

    The traceback cannot say, since a `Struct` is checked only after the whole file has run.
    """
    if not isinstance(error, FieldError):
        return None
    declared = re.search(rf"""["']{re.escape(error.field)}["']\s*/""", source)
    return source.count("\n", 0, declared.start()) + 1 if declared else None


def _run(source: str, path: Path) -> dict[str, Any]:
    module = types.ModuleType("tapeio_layout_file")
    module.__file__ = str(path)
    try:
        code = compile(source, str(path), "exec", dont_inherit=True)
    except (SyntaxError, ValueError) as error:
        line = f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
        raise TapeError(f"{path}{line}: {getattr(error, 'msg', error)}; {_WHAT_A_LAYOUT_IS}") from error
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
    """Let the layout file import the files beside it, and send what it prints to stderr, away from the results."""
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

    if formats := {name: value for name, value in names.items() if isinstance(value, Format)}:
        chosen = _named(formats, ("format",)) or _only(formats, "formats", "FORMAT")
        assert isinstance(chosen, Format)
        return chosen
    # `from construct import *` brings in many constructs that the user did not write.
    own = {name: value for name, value in names.items() if getattr(construct, name, None) is not value}
    structs = {name: value for name, value in own.items() if isinstance(value, Layout) or _is_struct(value)}
    if not structs:
        raise TapeError(f"it declares no record; add one, such as {_EXAMPLE}")
    inner = {id(part) for each in structs.values() for part in list(nested_in(declared(each).struct))[1:]}
    outermost = {name: struct for name, struct in structs.items() if id(struct) not in inner}
    header = _named(outermost, _HEADER_NAMES) if len(outermost) > 1 else None
    candidates = {name: struct for name, struct in outermost.items() if struct is not header}
    record = _named(candidates, _RECORD_NAMES)
    files = {name: struct for name, struct in candidates.items() if header_and_record(struct)}
    if files and not (record or header):
        header, record = header_and_record(_only(files, "files", "RECORD")) or (None, None)
    record = record or _named(structs, _RECORD_NAMES) or _only(candidates or outermost, "records", "RECORD")
    return layout_format(stem, record, header=header)


def _named(candidates: Mapping[str, Any], wanted: tuple[str, ...]) -> Any:
    folded = {name.casefold(): value for name, value in candidates.items()}
    return next((folded[name] for name in wanted if name in folded), None)


def _only(candidates: Mapping[str, Any], what: str, name: str) -> Any:
    if len({id(value) for value in candidates.values()}) > 1:
        raise TapeError(f"it declares several {what} ({', '.join(candidates)}); name the one to use {name}")
    return next(iter(candidates.values()))


def _is_struct(value: Any) -> bool:
    import construct

    return isinstance(value, construct.Construct) and holds_struct(value)


def layout_format(
    name: str,
    record: Any,
    *,
    description: str | None = None,
    header: Any = None,
    dimension: str = "record",
    attrs: Mapping[str, Any] | None = None,
    derive: Derive | None = None,
    check: Callable[[Columns], ArrayLike] | None = None,
    framing: str | None = None,
    quick_look: str | None = None,
    frame: str | Iterable[str] = (),
) -> Format:
    """Make a format in which each tape file is one data set: perhaps a header, then records.

    The record's `Const` fields and `check` are how the format is detected, and how damaged records are told.

    Args:
        name: The format's name.
        record: A construct `Struct`. Its fields become variables, and each kind of record a table.
        description: The title of each data set.
        header: A `Struct` at the start of each file. Its fields become global attributes, or columns in CSV
            and Parquet. The record finds them as `this._.NAME`.
        dimension: The name of the dimension along which the records run.
        attrs: Further global attributes.
        derive: Takes the columns of many records, and gives further arrays or `Variable`s by name. `columns[name]`
            is a field as stored, and `columns.physical(name)` is scaled.
        check: Takes those columns, and says which records are plausible.
        framing: "blocked" (each block starts with a record), "continuous" (records run on from block to block)
            or "single" (one record a block, then bytes to pass over). By default the tape decides between the
            first two.
        quick_look: The variable that `tapeio plot` shows.
        frame: The array whose elements are the rows, instead of the records; or several, or their dimension.

    Returns:
        A format to give to `tapeio.decode`, or to offer as an entry point.

    Raises:
        TapeError: If the layout cannot be decoded.
    """
    if not isinstance(name, str):
        raise TapeError('layout_format takes a name first, as in layout_format("buoy", RECORD)')
    if framing not in (None, *FRAMINGS):
        raise TapeError(f"the framing cannot be {framing!r}; choose from {', '.join(FRAMINGS)}")
    try:
        opening = None if header is None else declared(header)
        reader = struct_reader(
            name, declared(record), opening, framing, frame=frame_names(frame), dimension=dimension,
            attrs=attrs or {}, derive=derive, check=check, quick_look=quick_look,
        )  # fmt: skip
    except (TypeError, ValueError, OverflowError, AttributeError, LookupError, RuntimeError) as error:
        raise TapeError(
            f"the layout cannot be used ({error}); check its fields' types and keywords"
        ) from error
    return reader.format(description)
