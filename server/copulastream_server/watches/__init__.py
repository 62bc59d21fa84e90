"""Standing questions, whose answers are Prometheus gauges.

file        reads and checks the TOML file
gauges      turns the answers to one watch into samples
watcher     asks in the background, and keeps the newest samples for scrapes
"""
