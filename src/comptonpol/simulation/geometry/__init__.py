"""Solids, and the way of a ray through them."""
