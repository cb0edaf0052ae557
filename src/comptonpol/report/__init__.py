"""Results for people: the figures and the page."""
