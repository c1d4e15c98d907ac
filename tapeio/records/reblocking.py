# ruff: noqa
# fmt: off
from tapeio.records.block_bounds import trimmed  # FORWARD
from tapeio.records.block_bounds import blocked_by_labels  # FORWARD
from tapeio.records.block_bounds import is_labelled_folder  # FORWARD
