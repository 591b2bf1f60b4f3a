"""Scheduling and injecting faults, and measuring what they did."""
