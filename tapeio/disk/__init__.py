"""Files on disk: mapping an input, taking off its compression, and output that appears whole or not at all."""
