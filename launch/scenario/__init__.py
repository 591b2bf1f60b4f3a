"""The scenario file: its keys, and how it is read."""
