"""Labels and blocking: from the blocks of a tape to its logical records, and back."""
