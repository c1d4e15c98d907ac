"""Many tapes in one run: finding them, sharing out the work, and the catalogue of results."""
