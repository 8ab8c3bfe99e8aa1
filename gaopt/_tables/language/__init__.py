"""Parsers of headers and free text, in the vocabulary of a domain."""
