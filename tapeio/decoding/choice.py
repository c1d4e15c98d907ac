# ruff: noqa
# fmt: off
from tapeio.decoding.registry import choose_format  # FORWARD
from tapeio.decoding.opening import choose_container  # FORWARD
