"""Gibbs energy models of single phases."""
