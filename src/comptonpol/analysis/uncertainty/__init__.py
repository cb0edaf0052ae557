"""From any method's raw estimate to the corrected one, its intervals and its significance."""
