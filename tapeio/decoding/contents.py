"""What data sets a tape holds: each file goes to the format that bids most for it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from tapeio.common.bidding import Bid, describe_tie, leaders
from tapeio.common.errors import NotATape, TapeError, Unrecognised
from tapeio.common.findings import Findings, Place
from tapeio.decoding.format import Format, Product, Reading
from tapeio.decoding.registry import (
    check_option_names,
    flag_of,
    format_named,
    installed,
    option_values,
    refuse_if_formats_failed,
)
from tapeio.image.stream import Stream
from tapeio.image.tape_image import TapeImage
from tapeio.records.block_bounds import trimmed
from tapeio.records.reading import data_streams, streams_of, with_formats

# Bidding stops if none of this many files is known: it costs a millisecond a file, and there may be a million.
_MOST_UNKNOWN_FILES = 1000


@dataclass(frozen=True)
class FoundProduct:
    """The `Product` that a format made of a data set, and where it was found.

    `number` counts the data sets of all the reels, from 1.
    """

    number: int
    format: Format
    product: Product
    tape: TapeImage
    keep_doubtful: bool = False


class RecognisedFile(NamedTuple):
    stream: Stream
    format_name: str


class Contents:
    """The data sets on a tape, or on reels that follow one another.

    `findings` grows as they are read, and leaves out those of the tapes themselves. `unread` says why each file
    that gave no data set was passed over.
    """

    def __init__(
        self,
        tapes: Sequence[TapeImage],
        format: str | Format | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.tapes = tapes
        self.findings = Findings()
        self.details: dict[str, Any] = {}
        self.unread: list[tuple[Stream, str]] = []
        self.recognised: list[RecognisedFile] = []
        self._options = {name: value for name, value in (options or {}).items() if value not in (None, False)}
        self._forced = format_named(format) if isinstance(format, str) else format
        check_option_names(self._options, [*installed().formats.values(), *filter(None, [self._forced])])

    def __iter__(self) -> Iterator[FoundProduct]:
        number, used = 0, []
        trims = option_values(self._forced, self._options) if self._forced else {}
        tapes = [
            trimmed(tape, trims.get("trim_start") or 0, trims.get("trim_end") or 0) for tape in self.tapes
        ]
        waiting = deque(self._files_with_formats(tapes))
        while waiting:
            format, streams = waiting[0][0], []
            while waiting and waiting[0][0] is format:
                streams.append(waiting.popleft()[1])
            used.append(format)
            options, hand_over = (
                option_values(format, self._options),
                partial(self._hand_over, format, streams, waiting),
            )
            reading = Reading(options, self.findings, self.details, tapes, hand_over)
            for product in format.read(streams, reading):
                number += 1
                self.findings.extend(product.findings)
                tape = next(
                    (tape for tape in self.tapes if tape.name == product.stream.source), self.tapes[0]
                )
                yield FoundProduct(number, format, product, tape, bool(options.get("keep_doubtful")))
        if number:
            self._report_leftovers(used)

    def nothing_found(self) -> TapeError:
        """The error for a command that needed a data set and got none."""
        name = self.tapes[0].name
        reasons = [reason for _, reason in self.unread if reason]
        reasons += [
            f"{finding.message} ({finding.code})" for finding in self.findings if finding.severity == "error"
        ]
        if reasons:
            return TapeError(f"cannot decode {name}: {reasons[0]}")
        if self.recognised:
            return TapeError(
                f"{name} holds no {self.recognised[0].format_name} data set; `tapeio info` shows what it holds"
            )
        refuse_if_formats_failed(name)
        error, what = (
            (NotATape, "is no tape image and is in") if self.tapes[0].loose else (Unrecognised, "holds")
        )
        return error(
            f"{name} {what} no data format that tapeio knows; name a format with --format, describe one with "
            "--layout, or look at the bytes with `tapeio dump`"
        )

    def _hand_over(
        self,
        format: Format,
        streams: list[Stream],
        waiting: deque[tuple[Format, Stream]],
        stream: Stream,
        position: int,
    ) -> bool:
        """`Reading.hand_over`: let the other formats bid for the rest of a stream, where a format has stopped.

        If one wins, the rest goes to the head of the queue, followed by the first format's later streams.
        """
        if self._forced or not position:
            return False
        rest, formats = stream.after(position), installed().formats
        best = leaders({name: each.bid(rest) for name, each in formats.items()})
        name = next(iter(best), format.name)
        if name == format.name or len(best) > 1 or not best[name].supported:
            return False
        waiting.extendleft((format, later) for later in streams[: streams.index(stream) : -1])
        waiting.appendleft((formats[name], rest))
        self.recognised.append(RecognisedFile(rest, name))
        return True

    def _files_with_formats(self, tapes: Sequence[TapeImage]) -> list[tuple[Format, Stream]]:
        """Each file that a format won, in tape order."""
        if self._forced:
            streams = data_streams(
                tapes, self.findings, recfm=self._options.get("recfm"), lrecl=self._options.get("lrecl")
            )
            self.recognised = [RecognisedFile(stream, self._forced.name) for stream in streams]
            return [(self._forced, stream) for stream in streams]
        for name, failure in installed().failures.items():
            self.findings.warning(
                "format-not-loaded", f"the format {name} cannot be loaded ({failure})", "left it out"
            )
        waiting, formatted, winners = with_formats(tapes), [], []
        while not self._has_given_up() and (batch := list(islice(waiting, _MOST_UNKNOWN_FILES))):
            formatted += batch
            winners += self._winners(streams_of(tapes, batch, Findings(), peek=True))
        if not any(winners):
            return []
        files = zip(winners, streams_of(tapes, formatted, self.findings), strict=True)
        return [(winner, stream) for winner, stream in files if winner]

    def _has_given_up(self) -> bool:
        return len(self.unread) >= _MOST_UNKNOWN_FILES and not self.recognised

    def _winners(self, streams: Sequence[Stream]) -> list[Format | None]:
        formats = installed().formats
        winners: list[Format | None] = []
        for stream in streams:
            best = {} if self._has_given_up() else self._best_bids(stream, formats)
            # A file that several formats share, such as a trailer, belongs with the files before it.
            if self.recognised and (previous := self.recognised[-1].format_name) in best:
                best = {previous: best[previous]}
            name = next(iter(best), None)
            if name is None:
                self.unread.append((stream, ""))
            elif not best[name].supported:
                self.unread.append((stream, f"it is {best[name].evidence}"))
            elif len(best) > 1:
                self.unread.append((stream, describe_tie(best, "--format")))
            else:
                self.recognised.append(RecognisedFile(stream, name))
                winners.append(formats[name])
                continue
            winners.append(None)
        return winners

    def _best_bids(self, stream: Stream, formats: Mapping[str, Format]) -> dict[str, Bid]:
        """The previous file's format bids first. If it is certain, with an infinite score, no other is asked."""
        bids: dict[str, Bid | None] = {}
        if self.recognised:
            previous = self.recognised[-1].format_name
            bids[previous] = bid = formats[previous].bid(stream)
            if bid and bid.score == math.inf:
                return {previous: bid}
        return leaders(
            {name: bids[name] if name in bids else each.bid(stream) for name, each in formats.items()}
        )

    def _report_leftovers(self, used: Sequence[Format]) -> None:
        for stream, reason in self.unread:
            message = (
                f"{stream.size:,} bytes were not decoded: {reason or 'they are in no known data format'}"
            )
            self.findings.warning(
                "file-not-decoded",
                message,
                "passed over; `tapeio extract` gives them",
                Place(file=stream.file),
            )
        taken = {option.name for format in used for option in format.options}
        for name in sorted(self._options.keys() - taken):
            self.findings.warning(
                "option-unused", f"{flag_of(name)} does not apply to this data", "ignored it"
            )
