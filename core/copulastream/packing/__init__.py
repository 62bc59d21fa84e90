"""States and rows as compact protobuf messages, without loss."""
