"""The errors that tapeio raises."""


class TapeError(Exception):
    """The job cannot be done. The message names the place, the cause and the remedy."""


def cause(error: OSError) -> str:
    """The system's reason, worded to follow a colon."""
    reason = error.strerror or str(error)
    return reason[:1].lower() + reason[1:]
