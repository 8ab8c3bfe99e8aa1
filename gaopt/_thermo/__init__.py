"""Thermodynamics that does not depend on a model, shared by alloys and fluids."""
