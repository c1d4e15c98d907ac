# ruff: noqa
from tapeio.cli.summary import print_labels_and_hints as print_survey  # FORWARD
