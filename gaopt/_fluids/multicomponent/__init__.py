"""Activity models for any number of components: their potentials, and the equilibria that follow from them."""
