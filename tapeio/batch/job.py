# ruff: noqa
from tapeio.batch.catalogue import Entry as Result  # FORWARD
