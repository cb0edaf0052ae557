"""Reading and writing: a module per format, and the choice between them by content."""
