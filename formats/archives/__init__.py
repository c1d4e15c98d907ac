"""Backup and archive formats, a module each.

Every format bids on every tape, so its bid must load quickly. A format that needs no slow import, such as `dos11`,
is one module that holds its bid too. The readers that use construct have their bids in `detection`, and are imported
only once their format has been recognised.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable

from formats.archives import detection, dos11
from tapeio.archives import ArchiveFormat, Findings, Member, Stream


def _reader(module: str) -> Callable[[Stream, Findings], Iterable[Member]]:
    return lambda stream, findings: importlib.import_module(f"{__name__}.{module}").read(stream, findings)


TAR = ArchiveFormat("tar", detection.tar, _reader("tar"))
IEBCOPY = ArchiveFormat("IEBCOPY", detection.iebcopy, _reader("iebcopy"))
CMS_TAPE_DUMP = ArchiveFormat("CMS TAPE DUMP", detection.tape_dump, _reader("tape_dump"), detection.tape_dump)
VMFPLC2 = ArchiveFormat("VMFPLC2", detection.vmfplc2, _reader("vmfplc2"), detection.vmfplc2)
DOS11 = dos11.FORMAT
VMS_BACKUP = ArchiveFormat("VMS BACKUP", detection.vms_backup, _reader("vms_backup"))
TOPS10_BACKUP = ArchiveFormat("TOPS-10 BACKUP", detection.tops10, _reader("tops10"), detection.tops10)
TOPS20_DUMPER = ArchiveFormat("TOPS-20 DUMPER", detection.tops20, _reader("tops20"), detection.tops20)
