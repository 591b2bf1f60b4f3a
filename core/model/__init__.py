"""The system model of Sec. II, built from the agents' lists."""
