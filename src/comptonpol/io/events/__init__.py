"""Lists of events and hits: a file for each format, and the choice between them by content."""
