"""Phase equilibria of binary liquid mixtures: activity models with an ideal vapour."""
