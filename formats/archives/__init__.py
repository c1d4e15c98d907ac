"""Backup and archive formats, a module each.

Every format bids on every tape, so its bid must load quickly. A format that needs no slow import, such as `dos11`,
is one module that holds its bid too. The other readers have their bids in `detection`, and are imported only
once their format has been recognised.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

from formats.archives import detection, dos11
from tapeio.archives import ArchiveFormat


def _late(module: str, function: str = "read") -> Callable[..., Any]:
    return lambda *given: getattr(importlib.import_module(f"{__name__}.{module}"), function)(*given)


# fmt: off
TAR = ArchiveFormat(
    "tar", detection.tar, _late("tar"), next_reel=_late("tar", "next_reel"), later_replaces=True, code=""
)
IEBCOPY = ArchiveFormat("IEBCOPY", detection.iebcopy, _late("iebcopy"))
CMS_TAPE_DUMP = ArchiveFormat(
    "CMS TAPE DUMP", detection.tape_dump, _late("tape_dump"), detection.tape_dump
)
VMFPLC2 = ArchiveFormat("VMFPLC2", detection.vmfplc2, _late("vmfplc2"), detection.vmfplc2)
DOS11 = dos11.FORMAT
VMS_BACKUP = ArchiveFormat(
    "VMS BACKUP", detection.vms_backup, _late("vms_backup"),
    next_reel=_late("vms_backup", "next_reel"), code="latin-1",
)
TOPS10_BACKUP = ArchiveFormat(
    "TOPS-10 BACKUP", detection.tops10, _late("tops10"), detection.tops10,
    next_reel=_late("tops10", "next_reel"), code="ascii",
)
TOPS20_DUMPER = ArchiveFormat(
    "TOPS-20 DUMPER", detection.tops20, _late("tops20"), detection.tops20,
    next_reel=_late("tops20", "next_reel"), code="ascii",
)
UNIX_DUMP = ArchiveFormat(
    "Unix dump", detection.unix_dump, _late("unix_dump"), next_reel=_late("unix_dump", "next_reel"), code=""
)
CPIO = ArchiveFormat(
    "cpio", detection.cpio, _late("cpio"), next_reel=_late("cpio", "next_reel"),
    later_replaces=True, joined=True, code="",
)
CPV = ArchiveFormat(
    "CP-V labelled tape", detection.cpv, _late("cpv"), detection.cpv_continues,
    next_reel=_late("cpv", "next_reel"), joined=True
)
NETDATA = ArchiveFormat("NETDATA (XMIT)", detection.netdata, _late("netdata"))
IEHMOVE = ArchiveFormat("IEHMOVE", detection.iehmove, _late("iehmove"))
MAGSAV = ArchiveFormat(
    "Prime MAGSAV", detection.magsav, _late("magsav"), detection.magsav_continues,
    next_reel=_late("magsav", "next_reel"), joined=True, code="ascii-bit7",
)
ITS_DUMP = ArchiveFormat(
    "ITS DUMP", detection.its, _late("its"), detection.its_continues, joined=True, closed_by_mark=True, code="ascii"
)
# fmt: on
