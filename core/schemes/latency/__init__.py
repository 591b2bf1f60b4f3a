"""The mean latency and the links' loads under Poisson arrivals, from a formula."""
