"""What the statistical checks have in common."""

RARE = 1e-3
"""A check raises a false alarm about this often."""
COUNTS_PER_BIN = 30
USUAL_MODULATION = 0.4
"""Of a fully polarized beam, for a size that needs no calibration."""
