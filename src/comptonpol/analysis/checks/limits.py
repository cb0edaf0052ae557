"""What the statistical checks have in common."""

RARE = 1e-3
"""A check raises a false alarm about this often."""
COUNTS_PER_BIN = 30
