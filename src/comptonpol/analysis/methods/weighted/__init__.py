"""`weighted`: the likelihood of `mlm`, with learnt weights in place of cuts."""
