from typing import Any

from tapeio.decoding import Stream


class Reels:  # FORWARD: use Stream.join(streams), and delete this file
    def __init__(self, streams: Any) -> None:
        self._stream = Stream.join(streams)
        self.stream_end = self._stream.file_end

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def stamps(self, clock: Any, positions: Any) -> Any:
        from formats.noaa.times import CLOCK_BYTES

        return clock.read(self._stream.rows(positions, CLOCK_BYTES))
