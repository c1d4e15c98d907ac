"""How many bytes to ask a drive for: more than its longest block, and no more than it accepts."""

from __future__ import annotations

from tapeio.common.limits import MAX_BLOCK_BYTES

# Generous, because a block that does not fit costs a trip back over the tape.
DEFAULT_BYTES = 1 << 20


class BufferSize:
    """Searches for a read size, above any that a block overran and below any that the drive refused."""

    def __init__(self, size: int | None = None) -> None:
        self.size = size or DEFAULT_BYTES
        self._overrun, self._refused = 0, MAX_BLOCK_BYTES + 1

    def grow(self) -> bool:
        """Enlarge the size, which a block overran. Returns whether there was a larger one to try."""
        self._overrun = self.size
        self.size = max(self.size, min(4 * self.size, self._refused - 1))
        return self.size > self._overrun

    def shrink(self) -> bool:
        """Reduce the size, which the drive refused. Returns whether there was a smaller one to try."""
        self._refused = self.size
        if self._overrun >= self.size:
            self._overrun = 0
        self.size = (self._overrun + self._refused) // 2
        return self.size > 0
