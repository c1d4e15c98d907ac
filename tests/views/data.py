"""The fixtures that hold data sets."""

import contextlib

import pytest

import tapeio
from tapeio.decoding.contents import Contents
from tests.support import FIXTURES


def _data_fixtures():
    for path in sorted(FIXTURES.iterdir()):
        if path.is_file() and path.suffix not in (".py", ".md"):
            with contextlib.suppress(tapeio.TapeError), tapeio.open(path) as tape:
                if any(True for _ in Contents([tape])):
                    yield pytest.param(path, id=path.name)


DATA_FIXTURES = list(_data_fixtures())
