# ruff: noqa
from tapeio.api.unpack import unpack  # FORWARD
