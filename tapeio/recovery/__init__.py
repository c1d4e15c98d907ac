"""Proving and mending tapes: compare, verify, repair and merge."""
