"""Rows of cells from text, workbooks and DataFrames, and the numbers and units in them."""
