"""The aggregator: it keeps what senders push, merges it, and answers queries."""
