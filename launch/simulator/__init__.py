"""The testbed's requests and decisions in one process, with no bytes moved."""
