"""An instrument that turns: the frame of the analysis, and references with the same attitudes."""
