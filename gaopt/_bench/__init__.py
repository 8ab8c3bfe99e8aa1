"""Comparing optimizers: runs, studies, statistics and reports. It knows no chemistry."""
