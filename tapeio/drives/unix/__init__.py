"""Drives behind a Unix tape driver.

`driver` works any `Device`: one on this machine (`st`), or one on another (`rmt`). `sg` bypasses the driver with raw
SCSI commands, `recorder` adds writing, and `rmt_server` plays the far end.
"""
