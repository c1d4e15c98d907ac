"""What the readers of Nimbus tapes share."""
