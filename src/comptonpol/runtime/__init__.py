"""What runs the work: compiling, threads, the cluster, progress, and the hash of the code."""
