from tapeio.disk.saved_text import text_lines  # noqa: F401  # FORWARD
