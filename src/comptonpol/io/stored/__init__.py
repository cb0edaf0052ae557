"""comptonpol's own formats, which every later version must read."""
