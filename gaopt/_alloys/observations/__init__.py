"""The kinds of alloy measurement. `registry` collects those that the modules under kinds/ define."""
