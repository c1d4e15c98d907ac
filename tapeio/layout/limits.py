"""Bounds on a copybook and on a Fortran FORMAT, so that a short text cannot ask for a vast layout."""

MAX_COPYBOOK_BYTES = 1 << 20
MAX_FORMAT_CHARACTERS = 20_000
# Of groups in a FORMAT, and of OCCURS in a copybook. COBOL's level numbers bound its groups to 49.
MAX_NESTING = 16
MAX_FIELDS = 10_000
# Each element of an array counts.
MAX_COLUMNS = 100_000
MAX_LAYOUT_BYTES = 1 << 20
