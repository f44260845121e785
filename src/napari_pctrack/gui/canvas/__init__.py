"""The layers, and where they lie in the viewer."""
