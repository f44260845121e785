"""Estimating the camera, the spots and their motion from the movie."""
