"""Moved to `launch.results.sweep_tables`."""

from launch.results.sweep_tables import Row, read_points, summarize

__all__ = ["Row", "read_points", "summarize"]
