"""What `info` and `verify` find out about a tape."""
