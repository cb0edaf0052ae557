"""Curves for the designer of an instrument."""
