"""Figures of alloy fits and phase diagrams."""
