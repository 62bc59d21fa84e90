"""The worker: rows in, summaries on disk and on their way to an aggregator."""
