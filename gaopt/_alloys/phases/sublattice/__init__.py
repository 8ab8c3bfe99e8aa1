"""The compound energy formalism: a description, its table, and the one kernel that reads any table."""
