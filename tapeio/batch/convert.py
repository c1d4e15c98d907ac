"""What `tapeio convert` and `tapeio.convert` do with one image."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from tapeio.common.errors import TapeError
from tapeio.common.findings import Findings
from tapeio.common.text import DATA_SUFFIXES
from tapeio.containers import container_named
from tapeio.containers.base import WriteOptions
from tapeio.decoding.opening import open_tape
from tapeio.disk.output import PathLike
from tapeio.image.opening import Input
from tapeio.image.writing import Advance, container_for
from tapeio.recovery.convert import convert
from tapeio.recovery.parity import Change

CHUNK_SIZES = range(4096, 65536)
COMPRESSIONS = ("zlib", "bzip2")


@dataclass(frozen=True, kw_only=True)
class Conversion:
    """The command's options, by their names."""

    to: str | None = None
    allow_loss: bool = False
    parity: Change | None = None
    description: str | None = None
    chunk_size: int | None = None
    compression: str | None = None
    force: bool = False
    container: str | None = None
    block_size: int | None = None

    def run(
        self, image: Input, output: PathLike, advance: Advance | None = None
    ) -> tuple[dict[str, Any], Findings]:
        """Write the image and read it back. The result is the command's JSON."""
        target = container_named(container_for(output, self.to))
        options = self.write_options(target.name)
        with open_tape(image, self.container, block_size=self.block_size) as tape:
            written = convert(
                tape,
                output,
                target,
                allow_loss=self.allow_loss,
                force=self.force,
                parity=self.parity,
                description=self.description,
                options=options,
                advance=advance,
            )
        findings = tape.findings
        findings.extend(written.findings)
        if self.to is None and (suffix := Path(output).suffix.lower()) in DATA_SUFFIXES:
            findings.warning(
                "output-is-image",
                f"{output} is a tape image, not a {suffix} file",
                "wrote it all the same; for the data on the tape, use `tapeio decode` or `tapeio extract`",
            )
        return {"output": os.fspath(output), **written._asdict(), "findings": findings.as_dicts()}, findings

    def write_options(self, target: str) -> WriteOptions | None:
        if self.parity not in (None, *get_args(Change)):
            raise TapeError(
                f"the parity cannot be {self.parity!r}; choose from {', '.join(get_args(Change))}"
            )
        if self.compression not in (None, *COMPRESSIONS):
            raise TapeError(f"the compression cannot be {self.compression!r}; choose zlib or bzip2")
        if self.chunk_size is not None and self.chunk_size not in CHUNK_SIZES:
            raise TapeError(f"the chunk size cannot be {self.chunk_size!r}; give 4096 to 65535 bytes")
        if self.chunk_size and target not in ("aws", "het"):
            raise TapeError(f"--chunk-size is for aws and het, not {target}; leave it out")
        if self.compression and target != "het":
            raise TapeError(f"--compression is for het, not {target}; leave it out, or give --to het")
        given: dict[str, Any] = {"chunk_size": self.chunk_size, "compression": self.compression}
        given = {name: value for name, value in given.items() if value}
        return WriteOptions(**given) if given else None
