"""Preparing a user's construct for the bulk decoder, and refusing slips that would give wrong numbers."""

from __future__ import annotations

import contextlib
import copy
import difflib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import construct

from tapeio.codes.characters import byte_characters, code_name
from tapeio.common.errors import FieldError, TapeError
from tapeio.common.limits import MAX_RECORD_BYTES
from tapeio.layout.fields import Field, Text
from tapeio.layout.layout import Layout
from tapeio.layout.leaves import NotFixed, flat_name

_KEYWORDS = ("units", "scale", "offset", "fill", "dims", "flags", "codes", "parts")
_SYNONYMS = {"fill_value": "fill", "fillvalue": "fill", "missing": "fill", "factor": "scale", "shape": "dims"}
_ONLY_FOR_BUILDING = (construct.Default, construct.Rebuild, construct.Hex, construct.HexDump)
_OF_FIXED_LENGTH = (construct.FixedSized, construct.Bytes)
# The attributes of construct's classes that may hold an expression.
_EXPRESSIONS = ("count", "length", "keyfunc", "condfunc", "offset", "modulus")
_WITH_CONTEXT = (
    construct.Struct,
    construct.Sequence,
    construct.FocusedSeq,
    construct.Union,
    construct.LazyStruct,
)


def declared(given: Any) -> Layout:
    """A record as the user gave it, in a `Layout` that need not be fixed."""
    layout = given if isinstance(given, Layout) else Layout(given)
    struct = layout.struct
    if not isinstance(struct, construct.Construct):
        raise TapeError(f"a record must be a construct Struct, not a {type(struct).__name__}")
    struct = struct.defersubcon if isinstance(struct, construct.Compiled) else struct
    # GreedyRange(RECORD) is how construct says "a file of records".
    while isinstance(struct, construct.Renamed | construct.GreedyRange):
        struct = struct.subcon
    for each in nested_in(struct):
        if not isinstance(each, construct.Construct):
            raise TapeError(
                f'the record holds {each!r}, which is no construct type; write it as in "count" / Int16ub'
            )
    return Layout(_with_distinct_parts(struct), swapped=layout.swapped, code=layout.code)


def as_layout(given: Layout) -> Layout:
    """A checked layout that NumPy can decode. If there is none, this raises `NotFixed`."""
    layout = Layout(_translated(given.struct), swapped=given.swapped, code=given.code)
    if fixed_size(layout.struct) is None:
        raise NotFixed("the layout's size varies")
    for name, leaf in layout.leaves.items():
        for keyword in leaf.meaning.attrs:
            _check_keyword(name, keyword)
        if leaf.end > layout.size:
            raise NotFixed(f"the field {name!r} lies past the layout's end", name)
    return layout


def bare(subcon: Any) -> Any:
    """A construct without its name and its meaning."""
    while isinstance(subcon, construct.Renamed | Field):
        subcon = subcon.subcon
    return subcon


def parts_of(subcon: Any) -> list[Any]:
    """The constructs that lie directly in this one."""
    held = getattr(subcon, "__dict__", {})
    singles = [held[key] for key in ("subcon", "thensubcon", "elsesubcon", "default") if key in held]
    return [*held.get("subcons", ()), *held.get("cases", {}).values(), *singles]


def nested_in(subcon: Any) -> Iterator[Any]:
    """A construct, and all that lie in it."""
    yield subcon
    for part in parts_of(subcon):
        yield from nested_in(part)


def fixed_size(subcon: Any) -> int | None:
    """The bytes that a construct always takes. `sizeof` alone would take a length prefix to be constant."""
    is_boxed = isinstance(bare(subcon), construct.Padded | construct.FixedSized)
    if not is_boxed and any(isinstance(each, construct.Prefixed) for each in nested_in(subcon)):
        return None
    try:
        return int(subcon.sizeof())
    except Exception:  # a size that a lambda gives can fail in any way
        return None


def header_and_record(whole: Any) -> tuple[Any, Any] | None:
    """The parts of a `Struct` that describes a whole file: some fields, and then a `GreedyRange` of records."""
    members = bare(whole).subcons if isinstance(bare(whole), construct.Struct) else []
    if members and isinstance(bare(members[-1]), construct.GreedyRange) and holds_struct(members[-1]):
        return construct.Struct(*members[:-1]) if members[:-1] else None, bare(members[-1]).subcon
    return None


def distinct(members: Sequence[Any]) -> list[Any]:
    """A `Struct`'s members, named so that no two of their fields make the same column.

    construct keeps only the last field of a name, and `a_b` is also the flat name of a `b` inside an `a`. So that
    no field is lost, the last keeps its name and those before it are numbered. Members with no name are left alone:
    they are often alternatives, which are meant to share their columns.
    """
    paths = [_paths(each) for each in members]
    columns = [{flat_name(path) for path in each} for each in paths]
    named = [index for index, each in enumerate(members) if each.name]
    # Fields of the same name in a member that has none, such as a Switch, share the column too.
    own = {path for index in named for path in paths[index]}
    taken = {flat_name(path) for each in paths for path in each - own}
    clashing, names, result = [], set(), list(members)
    for index in reversed(named):
        if members[index].name in names or not taken.isdisjoint(columns[index]):
            clashing.append(index)
        names.add(members[index].name)
        taken |= columns[index]
    for index in reversed(clashing):
        each, stem = members[index], members[index].name
        if any(path[1:] for path in paths[index]):  # a hidden outer name would not show in its columns
            stem = stem.lstrip("_") or "field"
        for name in (f"{stem}_{n}" for n in itertools.count(1)):
            wanted = {flat_name((name, *path[1:])) for path in paths[index]}
            if name not in names and taken.isdisjoint(wanted):
                break
        while isinstance(each.subcon, construct.Renamed):  # `"name" / field * "words"` names it twice
            each = each.subcon
        result[index] = construct.Renamed(each.subcon, name, members[index].docs)
        names.add(name)
        taken |= wanted
    return result


def _with_distinct_parts(subcon: Any, path: tuple[str, ...] = (), taken: Set[str] = frozenset()) -> Any:
    """The construct, with `word_part` for the name of each `Part` that would share a column with another field."""
    if not _part_names(subcon):
        return subcon
    subcon = copy.copy(subcon)
    if isinstance(subcon, construct.Renamed) and subcon.name not in (None, subcon.subcon.name):
        path = (*path, subcon.name)
    if isinstance(subcon, Field) and path:
        word = flat_name(path).lstrip("_")
        subcon.parts = {f"{word}_{name}" if name in taken else name: it for name, it in subcon.parts.items()}
    for_named = taken
    if isinstance(subcon, construct.Struct):
        # Members with no name may be alternatives, which are meant to share their columns.
        names = [
            (each.name, {flat_name((*path, *inner)) for inner in _paths(each)}, _part_names(each))
            for each in subcon.subcons
        ]
        parts = Counter(part for name, _, own in names if name for part in own)
        taken = {*taken, *(column for name, columns, _ in names if name for column in columns)}
        others = (column for name, columns, own in names if not name for column in columns | own)
        for_named = {*taken, *others, *(part for part, count in parts.items() if count > 1)}
    _replace_parts(subcon, lambda each: _with_distinct_parts(each, path, for_named if each.name else taken))
    return subcon


def _part_names(subcon: Any) -> set[str]:
    return {name for each in nested_in(subcon) if isinstance(each, Field) for name in each.parts}


def _replace_parts(subcon: Any, change: Callable[[Any], Any]) -> None:
    """Change, in place, each construct that lies directly in this one."""
    held = vars(subcon)
    for key in held.keys() & {"subcon", "thensubcon", "elsesubcon", "default"}:
        held[key] = change(held[key])
    if "subcons" in held:
        held["subcons"] = [change(each) for each in held["subcons"]]
    if "cases" in held:
        made = {id(case): change(case) for case in held["cases"].values()}
        held["cases"] = {key: made[id(case)] for key, case in held["cases"].items()}


def _paths(subcon: Any) -> set[tuple[str, ...]]:
    """For each named field in a construct: the names of those around it, and then its own."""
    parts = parts_of(subcon)
    if isinstance(subcon, construct.FocusedSeq):
        parts = [each.subcon for each in parts if each.name == subcon.parsebuildfrom]
    elif isinstance(subcon, construct.Switch | construct.IfThenElse | construct.Select):
        parts = [each.subcon if type(each) is construct.Renamed else each for each in parts]  # a table's name
    inner = {path for each in parts for path in _paths(each)}
    if not isinstance(subcon, construct.Renamed) or not subcon.name or subcon.name == subcon.subcon.name:
        return inner
    return {(subcon.name, *path) for path in inner or [()]}


def holds_struct(subcon: Any) -> bool:
    return any(isinstance(each, construct.Struct | construct.Compiled) for each in nested_in(subcon))


class _Known:
    """A context that has only the header's values. To ask it for anything else is a KeyError."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__values = values

    def __getitem__(self, name: str) -> Any:
        return self.__values[name]

    __getattr__ = __getitem__


def with_header(record: Any, header: Mapping[str, Any]) -> Any:
    """The record, with each count, length and choice that depends on the header alone worked out."""
    own = {each.name for each in nested_in(record)}
    shared = {name: value for name, value in header.items() if name not in own}
    links = {"_params": _Known(header), "_root": _Known(shared)}

    def settled(subcon: Any, context: _Known, depth: int) -> Any:
        if not parts_of(subcon) and vars(subcon).keys().isdisjoint(_EXPRESSIONS):
            return subcon
        subcon = copy.copy(subcon)
        held = vars(subcon)
        if isinstance(subcon, _WITH_CONTEXT):
            context, depth = _Known({**({} if depth else shared), **links, "_": context}), depth + 1
        for key in _EXPRESSIONS:
            if callable(held.get(key)):
                with contextlib.suppress(Exception):
                    value = held[key](context)
                    if key.endswith("func"):
                        cases = held.get("cases") or {
                            True: held.get("thensubcon"),
                            False: held.get("elsesubcon"),
                        }
                        case = cases.get(value if "cases" in held else bool(value), held.get("default"))
                        # Without a case, the records are to be reported.
                        if case is not None and (
                            case is not construct.Pass or key == "condfunc" or value in cases
                        ):
                            return settled(
                                case.subcon if type(case) is construct.Renamed else case, context, depth
                            )
                    elif isinstance(value, int) and (key == "offset" or 0 <= value <= MAX_RECORD_BYTES):
                        held[key] = int(value)
        _replace_parts(subcon, lambda each: settled(each, context, depth))
        is_bitwise = isinstance(subcon, construct.Restreamed) and subcon.decoder is construct.lib.bytes2bits
        return construct.Bitwise(subcon.subcon) if is_bitwise and fixed_size(subcon) is not None else subcon

    return settled(record, _Known({**header, **links}), 0)


def _translated(subcon: Any) -> Any:
    if isinstance(subcon, construct.Const) and isinstance(subcon.subcon, construct.Adapter):
        return construct.Const(subcon.build(None))
    if isinstance(subcon, construct.StringEncoded) and isinstance(subcon.subcon, _OF_FIXED_LENGTH):
        length, code = subcon.subcon.length, subcon.encoding.replace("utf8", "utf-8")
        with contextlib.suppress(TapeError):
            if isinstance(length, int) and length and (code == "utf-8" or byte_characters(code_name(code))):
                return Text(length, code)
        return subcon
    if isinstance(subcon, _ONLY_FOR_BUILDING):
        return _translated(subcon.subcon)
    if isinstance(subcon, construct.Enum | construct.FlagsEnum):
        return Field(_translated(subcon.subcon), **_names_of(subcon))
    if isinstance(subcon, Field) and isinstance(subcon.subcon, construct.Enum | construct.FlagsEnum):
        merged = copy.copy(subcon)
        merged.subcon = _translated(subcon.subcon.subcon)
        merged.meaning = replace(subcon.meaning, **_names_of(subcon.subcon))
        return merged
    return _with_translated_parts(subcon)


def _with_translated_parts(subcon: Any) -> Any:
    if isinstance(subcon, construct.Struct):
        return construct.Struct(*(_translated(member) for member in distinct(subcon.subcons)))
    if isinstance(subcon, construct.Subconstruct):
        subcon = copy.copy(subcon)
        subcon.subcon = _translated(subcon.subcon)
    inner = subcon
    while isinstance(inner, construct.Renamed):
        inner = inner.subcon
    if isinstance(inner, Field) and not inner.meaning.description:
        inner.meaning = replace(inner.meaning, description=subcon.docs)
    return subcon


def _names_of(enum: Any) -> dict[str, Any]:
    if isinstance(enum, construct.Enum):
        if not all(isinstance(value, int) for value in enum.decmapping):
            raise NotFixed("only an Enum of numbers has codes")
        return {"codes": {value: _word(label) for value, label in enum.decmapping.items()}}
    if any(mask.bit_count() != 1 for mask in enum.flags.values()):
        raise NotFixed("a flag has several bits")
    return {"flags": {mask.bit_length() - 1: _word(label) for label, mask in enum.flags.items()}}


def _word(label: str) -> str:
    return re.sub(r"\s+", "_", str(label))


def _check_keyword(field: str, keyword: str) -> None:
    """An unknown keyword of `Field` becomes an attribute, so a misspelt `scale` would give wrong numbers."""
    close = difflib.get_close_matches(keyword.lower(), _KEYWORDS, 1, 0.8)
    if meant := _SYNONYMS.get(keyword.lower()) or next(iter(close), None):
        raise FieldError(
            f"the field {field!r} has the keyword `{keyword}`, which means nothing; write `{meant}`", field
        )
