# ruff: noqa
from tapeio.containers.spans import Spans  # FORWARD
