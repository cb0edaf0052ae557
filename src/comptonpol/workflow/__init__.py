"""Whole jobs, from paths to outputs: what each command does."""
