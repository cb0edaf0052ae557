"""The read-out, detector effects and reconstruction, which make events of true deposits."""
