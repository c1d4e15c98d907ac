# ruff: noqa
# fmt: off
from tapeio.containers.tpc_framing import report_doubtful_marks  # FORWARD
