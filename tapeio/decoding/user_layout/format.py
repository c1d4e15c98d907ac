"""A whole data format from a record's layout."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from tapeio.common.errors import TapeError
from tapeio.decoding.format import Format
from tapeio.decoding.user_layout.framers import Framer
from tapeio.decoding.user_layout.framing import FRAMINGS, Signature
from tapeio.decoding.user_layout.reader import LayoutReader
from tapeio.decoding.user_layout.translation import as_layout
from tapeio.decoding.user_layout.variables import Derive
from tapeio.layout import Columns
from tapeio.layout.numbers import Number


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
) -> Format:
    """Make a format in which each tape file is one data set: perhaps a header, then records of one length.

    The record's `Const` fields and `check` are how the format is detected, and how damaged records are told.

    Args:
        name: The format's name.
        record: A construct `Struct`. Its fields become variables.
        description: The title of each data set.
        header: A `Struct` at the start of each file. Its fields become global attributes.
        dimension: The name of the dimension along which the records run.
        attrs: Further global attributes.
        derive: Takes the columns of many records, and gives further arrays or `Variable`s by name. `columns[name]`
            is a field as stored, and `columns.physical(name)` is scaled.
        check: Takes those columns, and says which records are plausible.
        framing: "blocked" (each block starts with a record), "continuous" (records run on from block to block)
            or "single" (one record a block, then bytes to pass over). By default the tape decides between the
            first two.
        quick_look: The variable that `tapeio plot` shows.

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
        layout, opening = as_layout(record), None if header is None else as_layout(header)
        leaves = layout.leaves.values()
        is_text = any(isinstance(leaf.converted, Number) and leaf.converted.may_be_blank for leaf in leaves)
        framer = Framer(Signature(layout.size, layout), opening.size if opening else 0, framing, is_text)
        reader = LayoutReader(
            name, layout, framer, opening, dimension, attrs or {}, derive, check, quick_look
        )
        reader.try_out()
    except (TypeError, ValueError, OverflowError, AttributeError, LookupError, RuntimeError) as error:
        raise TapeError(
            f"the layout cannot be used ({error}); check its fields' types and keywords"
        ) from error
    return reader.format(description)
