"""Summaries of data frames that live on a cluster: `engines.dask` and `engines.spark`.

Each partition is summarized where it lies, and the summaries merge as a tree on the cluster. A
task is a function of its inputs alone and its result is its only effect, so the engine may retry
it, or run it twice, and no row counts twice.
"""
