"""The engines that follow photons through an instrument."""
