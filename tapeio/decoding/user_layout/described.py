# ruff: noqa
# fmt: off
from tapeio.decoding.user_layout.loading import fortran_format  # FORWARD
