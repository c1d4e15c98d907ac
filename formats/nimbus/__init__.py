"""What the readers of Nimbus tapes share: the spacecraft's telemetry comes in major frames of 16 seconds."""

from tapeio.decoding import Cadence

SECONDS_PER_FRAME = 16
# Times are stored in whole seconds, so a sound one may be a second from where it is expected.
MAJOR_FRAMES = Cadence(period=1000 * SECONDS_PER_FRAME, tolerance=1500)
