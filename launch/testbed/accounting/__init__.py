"""The account of a run: requests, events, snapshots and the report."""
