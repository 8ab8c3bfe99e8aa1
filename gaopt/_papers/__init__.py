"""The results of the five papers, recomputed."""
