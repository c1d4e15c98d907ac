"""Pictures of a tape and of its data: quick looks, the report, and a notebook's view of a `Tape`."""
