"""Polarimeters that give only azimuths, fitted in bins by Poisson likelihood."""
