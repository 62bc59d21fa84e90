"""Drift: which margins, pairs and tails have moved from a baseline by more than chance explains."""
