"""From true deposits to events: read-out, detector effects and reconstruction."""
