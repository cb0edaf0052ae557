"""What follows photons through an instrument."""
