# ruff: noqa
# fmt: off
from tapeio.disk.compression import FEED_BYTES  # FORWARD
from tapeio.disk.compression import NOT_ZERO  # FORWARD
from tapeio.disk.compression import _LEFT_BY_DESKTOPS  # FORWARD
from tapeio.disk.compression import _MOST_MEMBERS  # FORWARD
from tapeio.disk.compression import _TAR_BLOCK  # FORWARD
from tapeio.disk.compression import _TAR_CHECKSUM  # FORWARD
from tapeio.disk.compression import Damaged  # FORWARD
from tapeio.disk.compression import BundledFile  # FORWARD
from tapeio.disk.compression import bundle_kind  # FORWARD
from tapeio.disk.compression import members  # FORWARD
from tapeio.disk.compression import only_member  # FORWARD
from tapeio.disk.compression import bundled_sidecar  # FORWARD
from tapeio.disk.compression import _reporting  # FORWARD
from tapeio.disk.compression import _zip_members  # FORWARD
from tapeio.disk.compression import _zip_chunks  # FORWARD
from tapeio.disk.compression import _tar_members  # FORWARD
from tapeio.disk.compression import _tar_chunks  # FORWARD
from tapeio.disk.compression import _SourceFile  # FORWARD
