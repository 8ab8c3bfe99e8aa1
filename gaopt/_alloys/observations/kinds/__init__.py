"""Each module defines a tuple `KINDS` of related kinds, and imports neither NumPy nor Numba."""
