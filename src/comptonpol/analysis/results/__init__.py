"""What a fit and a forecast return."""
