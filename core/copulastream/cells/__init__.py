"""What a table is made of: its spec, its rows in batches, and its cells by labels and windows."""
