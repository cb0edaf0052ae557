"""The source's spectrum, by folding it through the references."""
