"""Compton formulae, cross sections and spectra."""
