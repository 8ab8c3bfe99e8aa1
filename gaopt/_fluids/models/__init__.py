"""Activity models, one file each."""
