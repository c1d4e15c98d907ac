"""The reader `tapeio` for satpy, which finds it by the files in `etc`."""
