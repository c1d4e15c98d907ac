"""A layout from a codebook: a record's table, typed into a spreadsheet. It is only read, and never run."""
