"""Rows from a Kafka topic. The partition is the source, and its state lives at the aggregator."""
