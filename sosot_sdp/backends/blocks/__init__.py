"""The in-house methods on the block SDP, which they reduce to one m×m system an iteration."""
