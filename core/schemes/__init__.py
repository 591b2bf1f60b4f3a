"""Placement policies for problems (11) and (23), and their metrics."""
