"""The stored format: tables and cells as checksummed bytes, and files of them."""
