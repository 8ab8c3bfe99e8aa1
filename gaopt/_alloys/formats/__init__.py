"""Readers and writers of TDB databases and ESPEI datasets."""
