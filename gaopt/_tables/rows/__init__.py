"""Conversion of data rows to records."""
