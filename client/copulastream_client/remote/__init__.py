"""Pairs, tables and vines that an aggregator holds, with the verbs of the local ones."""
