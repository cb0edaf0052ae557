"""Fitting a model to Stokes points (method.md, section 19). Start at `result.py`."""
