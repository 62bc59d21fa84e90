"""Code generated from proto/copulastream/v1 by `make proto`."""
