"""Reducing an observation to the Stokes points to which models are fitted (method.md, section 18)."""
