"""Workloads: what the agents know at the start, and the requests that follow."""
