"""The events of an observation and of its references, as seen from the source."""
