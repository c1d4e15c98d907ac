# ruff: noqa
# fmt: off
from tapeio.views.pages import tape_html  # FORWARD
