"""Local descents that can be suspended and resumed, for gaopt's own runners and for users'."""
