"""Source directions and the conventions for polarization angles."""
