"""One module for each group of commands.

These modules load for `--help`, so they import NumPy, PyArrow, Numba and gRPC only inside functions.
"""
