"""Wording for messages, and text from a tape made harmless for a terminal or a path."""

import re

_LONGEST_NAME_BYTES = 150
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def printable(text: str) -> str:
    """The text with each control, format or unassigned character shown as its escape."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def file_name(text: str, fallback: str = "unnamed") -> str:
    """One visible path component made from the text."""
    name = re.sub(r"[^\w.@#$+-]+", "_", text.strip()).strip("._-")
    name = name.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore") or fallback
    return f"_{name}" if _WINDOWS_DEVICES.match(name) else name


def plural(count: int, noun: str) -> str:
    """Word a count, as in "1 block" or "1,200 blocks".

    Args:
        count: How many there are.
        noun: The singular of a noun whose plural adds an s.

    Returns:
        The count and the noun.
    """
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts file2 before file10."""
    return [
        (int(digits or -1), text.casefold()) for digits, text in re.findall(r"([0-9]{1,18})|([^0-9]+)", name)
    ]
