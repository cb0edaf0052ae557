"""MEGAlib's Geomega language for mass models. docs/geomega.md says how it is understood."""
