"""Reading a reel to a SIMH image, with a journal beside it."""

from tapeio.capture.options import CaptureOptions
from tapeio.capture.result import CaptureResult, Progress
from tapeio.capture.session import capture

__all__ = ["CaptureOptions", "CaptureResult", "Progress", "capture"]
