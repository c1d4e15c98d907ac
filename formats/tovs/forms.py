"""The released home of the instruments that `formats.tovs.writer.records` takes."""

from formats.tovs.detection import HIRS, MSU, SSU

__all__ = ["HIRS", "MSU", "SSU"]
