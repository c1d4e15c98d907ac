# ruff: noqa
# fmt: off
from tapeio.containers.framing import LinkedFraming  # FORWARD
