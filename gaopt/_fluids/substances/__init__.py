"""Identification of substances by name, and the sources of their constants."""
