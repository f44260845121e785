"""Compiling, vectors and threads. No science."""
