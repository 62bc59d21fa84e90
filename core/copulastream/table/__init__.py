"""`TableSummary`, and the questions about all its pairs."""
