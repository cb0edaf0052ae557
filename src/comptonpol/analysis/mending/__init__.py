"""Plain differences between the data and the references, and making the two alike."""
