"""Tables and sentences, laid out for a terminal or a notebook."""
