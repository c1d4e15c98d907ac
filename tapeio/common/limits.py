"""Bounds on what an input can make tapeio hold. Each is far above what a real reel needs."""

# The most that a SCSI READ(6) or a standard SIMH length word can state.
MAX_BLOCK_BYTES = 2**24 - 1
MAX_RECORD_BYTES = 2**28
# A 3600-foot reel at 6250 bpi holds 270 MB.
MAX_DECOMPRESSED_BYTES = 2**32
MAX_COMPRESSION_DEPTH = 3
MAX_FINDINGS_PER_CODE = 1000
# Runs of blocks of one length. Each costs 72 bytes of temporary file, and in some jobs up to 300 of memory.
# A reel holds at most 150,000 blocks.
MAX_RUNS = 2**23
MAX_SIDECAR_BYTES = 2**25
# Marks and empty blocks take no room in a raw image, so its size does not bound them.
MAX_SIDECAR_EMPTIES = 2**20
