"""The table reader, for any domain: bytes -> cells -> labelled rows.

A domain passes a `Vocabulary` to a `ReaderState`, calls `read_sources`, and gets a `Record` for each row. Every
cell is parsed, listed as skipped, or rejected with its line. Each package imports only those before it:

1. `cells` splits files into rows of cells, and parses numbers and units.
2. `language` parses headers and free text in the domain's vocabulary.
3. `structure` finds the delimiter, the tables and their headers, and applies titles to the columns.
4. `rows` converts data rows to records.
"""
