"""A module for each track format."""
