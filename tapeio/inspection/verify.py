"""Every check that tapeio can make of a tape."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tapeio.decoding.format import Format
from tapeio.image.digest import ContentDigest, tape_sha256
from tapeio.image.round_trip import round_trip
from tapeio.image.tape_image import TapeImage
from tapeio.image.writing import Advance, reporting
from tapeio.inspection.summary import require_recognised, summarise


def verify(
    tape: TapeImage,
    format: str | Format | None = None,
    options: Mapping[str, Any] | None = None,
    advance: Advance | None = None,
) -> dict[str, Any]:
    """The tape's summary after thorough checks, with the verdict and the checksum of its content."""
    framing_errors = tape.findings.total("error")
    summary = summarise(tape, format, options, thorough=True)
    require_recognised(tape, summary)
    content_errors = tape.findings.total("error") - framing_errors

    if tape.loose:
        sha256, survived = tape_sha256(tape), None
    else:
        digest = ContentDigest()
        spans = reporting(tape.spans(), tape.data_bytes, advance)
        survived = round_trip(digest.passing(spans), tape.container, tape.findings)
        sha256 = digest.hexdigest()
    return {
        "ok": not tape.findings.has_errors,
        "sha256": sha256,
        "checks": {"framing": not framing_errors, "content": not content_errors, "round_trip": survived},
        **summary,
        "findings": tape.findings.as_dicts(),
    }
