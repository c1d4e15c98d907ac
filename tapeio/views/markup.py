"""HTML in which text stays text: a value is escaped unless it is `Markup` that was made here."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

from tapeio.common.text import plural, printable

_LONGEST_TEXT = 600


class Markup(str):
    """HTML that is safe to put in a page as it is."""


def text(value: object) -> Markup:
    if isinstance(value, Markup):
        return value
    plain = "" if value is None else f"{value:,}" if type(value) is int else str(value)
    if len(plain) > _LONGEST_TEXT:
        plain = plain[:_LONGEST_TEXT] + "\N{HORIZONTAL ELLIPSIS}"
    return Markup(html.escape(printable(plain)))


def join(parts: Iterable[object], separator: str = "") -> Markup:
    return Markup(separator.join(map(text, parts)))


def tag(name: str, /, *content: object, **attributes: object) -> Markup:
    """An element. In an attribute's name, a trailing underscore is dropped and any other is a hyphen."""
    pairs = (
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(printable(str(value)))}"'
        for key, value in attributes.items()
        if value is not None
    )
    end = "" if name in ("img", "meta") else f"{join(content)}</{name}>"
    return Markup(f"<{name}{''.join(pairs)}>{end}")


def table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], total: int = 0, noun: str = "row"
) -> Markup:
    """A table without its empty columns. If the rows are fewer than `total`, a last line says so."""
    cells = list(rows)
    kept = [column for column in range(len(headings)) if any(row[column] not in (None, "") for row in cells)]
    styles = {column: "number" if any(type(row[column]) is int for row in cells) else None for column in kept}

    def line(kind: str, row: Sequence[object]) -> Markup:
        return tag("tr", *(tag(kind, row[column], class_=style) for column, style in styles.items()))

    whole = tag(
        "table", tag("thead", line("th", headings)), tag("tbody", *(line("td", row) for row in cells))
    )
    return tag("div", whole, left_out(total - len(cells), noun), class_="table")


def left_out(count: int, noun: str) -> Markup:
    return tag("p", f"and {plural(count, f'more {noun}')}", class_="note") if count > 0 else Markup()
