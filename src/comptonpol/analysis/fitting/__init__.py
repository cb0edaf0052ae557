"""From datasets and a model to a fit, a verdict, bins and combinations."""
