"""The released name of `formats.avhrr.writer`."""

from formats.avhrr.writer import Pass, write_klm, write_pod

__all__ = ["Pass", "write_klm", "write_pod"]
