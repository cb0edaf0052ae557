"""The public functions: each takes objects or their text, and does all that a command does."""
