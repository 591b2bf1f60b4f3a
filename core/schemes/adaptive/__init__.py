"""The `adaptive` scheme: a plan for what the past foretells, and spare room for what it does not."""
