"""The base layer: parameters, problems, errors and files. It is independent of any domain."""
