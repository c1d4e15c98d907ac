"""The commands as functions. Each checks its arguments, opens its inputs, and returns what `--json` prints."""
