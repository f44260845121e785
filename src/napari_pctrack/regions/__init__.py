"""Following an extended object by its appearance, with an affine template."""
