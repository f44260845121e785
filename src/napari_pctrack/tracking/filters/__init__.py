"""One particle filter's step, and many filters through the frames."""
