"""Spots that another program has found."""
