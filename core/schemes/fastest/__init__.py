"""The scheme `fastest`, which minimizes the estimated latency."""
