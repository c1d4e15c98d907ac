"""Translating everyday construct types for the bulk decoder, and refusing slips that would give wrong numbers."""

from __future__ import annotations

import copy
import difflib
import re
from dataclasses import replace
from typing import Any

import construct

from tapeio.common.errors import TapeError
from tapeio.layout import Field, Layout, Text

_KEYWORDS = ("units", "scale", "offset", "fill", "dims", "flags", "codes", "parts")
_SYNONYMS = {"fill_value": "fill", "fillvalue": "fill", "missing": "fill", "factor": "scale", "shape": "dims"}
_ONLY_FOR_BUILDING = (construct.Default, construct.Rebuild, construct.Hex, construct.HexDump)
_OF_FIXED_LENGTH = (construct.FixedSized, construct.Bytes)
_COMPUTING = (construct.Computed, construct.ExprAdapter)


def as_layout(declared: Any) -> Layout:
    """A checked layout from a `Struct` or a `Layout`."""
    given = declared if isinstance(declared, Layout) else Layout(declared)
    struct = given.struct
    if not isinstance(struct, construct.Construct):
        raise TapeError(f"a record must be a construct Struct, not a {type(struct).__name__}")
    # GreedyRange(RECORD) is how construct says "a file of records".
    while isinstance(struct, construct.Renamed | construct.GreedyRange):
        struct = struct.subcon
    layout = Layout(_translated(struct, "the record"), swapped=given.swapped, code=given.code)
    for name, leaf in layout.leaves.items():
        for keyword in leaf.meaning.attrs:
            _check_keyword(name, keyword)
    if not layout.size:
        raise TapeError('the record has no bytes; give it fields, as in Struct("count" / Int16ub)')
    return layout


def _translated(subcon: Any, name: str) -> Any:
    if not isinstance(subcon, construct.Construct):
        raise TapeError(
            f'{name} holds {subcon!r}, which is no construct type; write it as in "count" / Int16ub'
        )
    if isinstance(subcon, construct.Renamed) and subcon.name:
        name = f"the field {subcon.name!r}"
    if isinstance(subcon, _COMPUTING):
        raise TapeError(
            f"{name} is worked out record by record, which cannot be done in bulk; "
            "use Field(..., scale=, offset=), or give layout_format a `derive` function"
        )
    if isinstance(subcon, construct.Const) and isinstance(subcon.subcon, construct.Adapter):
        return construct.Const(subcon.build(None))
    if isinstance(subcon, construct.StringEncoded) and isinstance(subcon.subcon, _OF_FIXED_LENGTH):
        length = subcon.subcon.length
        return Text(length, subcon.encoding.replace("utf8", "ascii")) if isinstance(length, int) else subcon
    if isinstance(subcon, _ONLY_FOR_BUILDING):
        return _translated(subcon.subcon, name)
    if isinstance(subcon, construct.Enum | construct.FlagsEnum):
        return Field(_translated(subcon.subcon, name), **_names_of(subcon, name))
    if isinstance(subcon, Field) and isinstance(subcon.subcon, construct.Enum | construct.FlagsEnum):
        merged = copy.copy(subcon)
        merged.subcon = _translated(subcon.subcon.subcon, name)
        merged.meaning = replace(subcon.meaning, **_names_of(subcon.subcon, name))
        return merged
    return _with_translated_parts(subcon, name)


def _with_translated_parts(subcon: Any, name: str) -> Any:
    if isinstance(subcon, construct.Struct):
        return construct.Struct(*(_translated(member, name) for member in subcon.subcons))
    if isinstance(subcon, construct.Subconstruct):
        subcon = copy.copy(subcon)
        subcon.subcon = _translated(subcon.subcon, name)
    inner = subcon
    while isinstance(inner, construct.Renamed):
        inner = inner.subcon
    if isinstance(inner, Field) and not inner.meaning.description:
        inner.meaning = replace(inner.meaning, description=subcon.docs)
    return subcon


def _names_of(enum: Any, name: str) -> dict[str, Any]:
    if isinstance(enum, construct.Enum):
        return {"codes": {value: _word(label) for value, label in enum.decmapping.items()}}
    if wide := [label for label, mask in enum.flags.items() if mask.bit_count() != 1]:
        raise TapeError(f"the flag {wide[0]!r} of {name} is not a single bit; declare it with a BitStruct")
    return {"flags": {mask.bit_length() - 1: _word(label) for label, mask in enum.flags.items()}}


def _word(label: str) -> str:
    return re.sub(r"\s+", "_", str(label))


def _check_keyword(field: str, keyword: str) -> None:
    """An unknown keyword of `Field` becomes an attribute, so a misspelt `scale` would give wrong numbers."""
    close = difflib.get_close_matches(keyword.lower(), _KEYWORDS, 1, 0.8)
    if meant := _SYNONYMS.get(keyword.lower()) or next(iter(close), None):
        raise TapeError(
            f"the field {field!r} has the keyword `{keyword}`, which means nothing; write `{meant}`"
        )
