"""The steps of `gaopt fit` that are specific to liquid mixtures."""
