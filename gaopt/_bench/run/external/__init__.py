"""Optimizers in other languages: a program that requests evaluations over its standard streams."""
