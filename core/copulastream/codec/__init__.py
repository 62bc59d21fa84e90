"""The stored format: states to protobuf messages and back."""
