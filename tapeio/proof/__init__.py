"""Proof that blocks and tape marks survived: comparison, a checksum of the content, and the round trip."""
