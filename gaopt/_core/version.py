"""The version of gaopt."""

__version__ = "0.2.0"
