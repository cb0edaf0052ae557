"""What the statistical checks have in common."""

RARE = 1e-3
"""The false-alarm probability of one check."""
COUNTS_PER_BIN = 30
USUAL_MODULATION = 0.4
"""A typical modulation factor, for rough sizes where no calibration is at hand."""
