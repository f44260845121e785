"""What the engine believes of the movie and of each spot."""
