"""What clients and servers share: errors, channels, and the library's values as messages."""
