"""The errors that tapeio raises."""

import contextlib
import errno
from collections.abc import Iterator

# A disk or a quota is full, or a file has reached the largest size allowed.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class TapeError(Exception):
    """The job cannot be done. The message names the place, the cause and the remedy."""


class FieldError(TapeError):
    """A mistake in a layout. It has the name of the `field`, so that the line or row that declares it can be given."""

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


class Unrecognised(TapeError):
    """The input holds nothing that the command knows. A run over many inputs counts these apart from failures."""

    verdict = "no known data format"


class NotATape(Unrecognised):
    verdict = "not a tape"


def cause(error: OSError) -> str:
    """The system's reason, worded to follow a colon."""
    reason = error.strerror or str(error)
    return reason[:1].lower() + reason[1:]


@contextlib.contextmanager
def needs_extra(extra: str, feature: str) -> Iterator[None]:
    """Around the import of an optional library: if it is missing, the error says which extra brings it."""
    try:
        yield
    except ImportError as error:
        if not extra:
            raise
        raise TapeError(
            f"{feature} needs a library that is missing ({error}); install tapeio with its `{extra}` extra"
        ) from error
