"""Figures, pages and exported files."""
