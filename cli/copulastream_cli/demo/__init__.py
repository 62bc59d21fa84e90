"""The demo: a year of New York flights through real workers and an aggregator."""
