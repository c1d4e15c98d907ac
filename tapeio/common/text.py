"""Wording for messages, and text from a tape made harmless for a terminal or a path."""

import re
from collections.abc import Iterable

_LONGEST_NAME_BYTES = 240
_LONGEST_STEM_BYTES = 150  # which leaves room for a number and a suffix
_MOST_SUGGESTED = 6
# A user who gives an output one of these names wants a file of data: not a folder, and not a tape image.
DATA_SUFFIXES = (
    ".nc", ".nc4", ".cdf", ".h5", ".hdf", ".csv", ".tsv", ".txt", ".parquet",
    ".xlsx", ".xls", ".json", ".tiff", ".png", ".html", ".pdf",
)  # fmt: skip
_FORBIDDEN = re.compile(r'[<>:"/\\|?*]|[. ]\Z')
_RESERVED = re.compile(
    r"(con(in\$|out\$)?|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)"  # Windows' devices
    r"|~\d+$"  # the folders in which `unpack` keeps files of one name apart
    r"|\.tapeio-\w{8}\.partial$",  # the folders in which outputs are written
    re.IGNORECASE,
)


def printable(text: str) -> str:
    """The text with each control, format or unassigned character shown as its escape."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def safe_name(name: str) -> str:
    """A file name that every system takes, changed as little as can be: `a:b` gives `a_b`, and `..` gives `._`."""
    if not name.isprintable():
        name = "".join(character if character.isprintable() else "_" for character in name)
    name = _FORBIDDEN.sub("_", name.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore"))
    return f"_{name}" if not name or _RESERVED.match(name) else name


def file_name(text: str, fallback: str = "unnamed") -> str:
    """A safe name for an output that tapeio names itself. It is also not hidden, and has no blanks."""
    name = re.sub(r"[^\w.@#$+-]+", "_", text.strip()).strip("._-")
    return safe_name(name.encode()[:_LONGEST_STEM_BYTES].decode(errors="ignore") or fallback)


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


def plain_match(given: str, choices: Iterable[str]) -> str | None:
    """The one choice that equals `given` but for case, punctuation and leading zeros, as NOAA-9 does noaa09."""
    matches = [choice for choice in choices if _spelling(choice) == _spelling(given)]
    return given if given in matches else matches[0] if len(matches) == 1 else None


def suggestion(given: str, choices: Iterable[str]) -> str:
    """The remedy for a wrong name: the choices that are nearest to it, or else all of them."""
    import difflib

    names = {_spelling(choice): choice for choice in choices}
    wanted = _spelling(given)
    near = [name for name in names if wanted and name.startswith(wanted)][:_MOST_SUGGESTED]
    if near := near or difflib.get_close_matches(wanted, names, cutoff=0.7):
        return f"did you mean {' or '.join(names[name] for name in near)}?"
    return f"choose from {', '.join(names.values())}"


def _spelling(name: str) -> str:
    return re.sub(r"[\W_]+|(?<!\d)0+(?=\d)", "", name.casefold())
