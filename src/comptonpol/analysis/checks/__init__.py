"""Refusals and warnings: a file for each thing that can be wrong."""
