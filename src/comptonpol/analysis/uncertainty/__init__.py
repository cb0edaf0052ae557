"""The correction of any method's raw estimate, with its intervals and its significance."""
