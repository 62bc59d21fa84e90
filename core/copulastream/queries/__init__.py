"""Every question about one pair of columns, answered from its state with NumPy alone."""
