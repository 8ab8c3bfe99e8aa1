"""Tables of measurements on mixtures, read and written."""
