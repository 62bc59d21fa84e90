"""Summaries of a table: many pairs of columns, split into cells by labels and time."""
