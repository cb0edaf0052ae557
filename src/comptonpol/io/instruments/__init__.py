"""Instruments, from TOML and from Geomega."""
