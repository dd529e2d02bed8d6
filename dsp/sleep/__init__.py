"""Sleep stages and apnea screening."""
