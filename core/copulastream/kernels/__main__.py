"""`python -m copulastream.kernels` compiles the kernels ahead of their first use."""

import logging
from importlib import import_module

if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    import_module("copulastream.kernels.pair")
