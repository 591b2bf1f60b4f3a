"""The launcher's side of a live testbed."""
