"""A steady source, with the background from the observation itself. Equations are in docs/method.md."""
