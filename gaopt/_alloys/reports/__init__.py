"""The table of a fit's reactions, calculated beside measured."""
