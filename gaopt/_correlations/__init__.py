"""The domain of explicit formulas: heat capacities of solids, and osmotic and activity coefficients of salts."""
