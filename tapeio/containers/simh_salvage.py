# ruff: noqa
# fmt: off
from tapeio.containers.simh_framing import SimhSalvage  # FORWARD
