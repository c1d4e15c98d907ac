"""Make findings.md from the table of finding codes: `python -m docs.make_findings`."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

from tapeio.common.finding_codes import FindingCode, finding_codes

PAGE = Path(__file__).with_name("findings.md")
_START = """# Finding codes

<!-- Made from tapeio/common/finding_codes.tsv by `python -m docs.make_findings`. -->

Each [finding](usage.md#findings) has one of these codes. Its message gives the details, and its action says what tapeio
did. Where a row has two severities, the case decides.
"""


def page() -> str:
    alike: defaultdict[FindingCode, list[str]] = defaultdict(list)
    for code, entry in finding_codes().items():
        alike[entry].append(f"`{code}`")
    rows: defaultdict[str, list[str]] = defaultdict(list)
    for (topic, severities, meaning), codes in alike.items():
        rows[topic].append(f"| {', '.join(codes)} | {', '.join(severities)} | {meaning} |\n")
    return _START + "".join(
        f"\n## {topic}\n\n| code | severity | meaning |\n|---|---|---|\n{''.join(sorted(lines))}"
        for topic, lines in rows.items()
    )


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
