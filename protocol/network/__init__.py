"""How messages travel: transports, calls, the failure detector and link impairment."""
