"""The D-vine of a table: a model of all its columns at once, built from pairs."""
