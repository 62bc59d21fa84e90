"""Sampling error: how far the rows may be from the population. Nothing here is certified."""
