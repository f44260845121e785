"""From measured points to tracks. Knows nothing of particles."""
