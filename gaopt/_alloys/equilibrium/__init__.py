"""Systems of phases, their equilibria and their diagrams."""
