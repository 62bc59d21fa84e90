"""Compiled loops over flat arrays. Importing any module of this package imports Numba."""
