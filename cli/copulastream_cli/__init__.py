"""The `copulastream` command: it parses, calls and prints."""
