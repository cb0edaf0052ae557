"""What was observed: events, their hits and attitudes, and the background."""
