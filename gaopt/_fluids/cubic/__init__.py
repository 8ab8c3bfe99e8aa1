"""The Peng-Robinson equation of state for two or three components: its equilibria, problems and fits."""
