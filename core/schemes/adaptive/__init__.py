"""The `adaptive` scheme: it learns from the requests so far what to plan and how to evict."""
