"""A module for each movie format."""
