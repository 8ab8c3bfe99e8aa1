"""The tables, headers and column blocks of a sheet, and the effect of headings on them."""
