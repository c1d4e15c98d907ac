"""Reading a reel to a SIMH image, with a journal beside it, and writing an image back to a reel."""

from tapeio.capture.options import CaptureOptions
from tapeio.capture.restoring import RestoreResult, restore
from tapeio.capture.result import CaptureResult, Progress
from tapeio.capture.session import capture

__all__ = ["CaptureOptions", "CaptureResult", "Progress", "RestoreResult", "capture", "restore"]
