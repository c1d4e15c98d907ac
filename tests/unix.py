"""Marks for the tests that need something that Windows lacks."""

import sys

import pytest


def unix_only(need):
    return pytest.mark.skipif(sys.platform == "win32", reason=f"Windows has no {need}")


needs_fork = unix_only("fork")
needs_links = unix_only("symbolic links for an ordinary user")
needs_pty = unix_only("pseudo-terminals")
needs_signals = unix_only("signals that one process can send to another")
needs_size_limit = unix_only("limit on a file's size, which stands in for a full disk")


def size_limit(size):
    """A `preexec_fn` under which no file can grow past `size` bytes."""
    import resource

    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
