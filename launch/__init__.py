"""Everything a user starts: commands, scenarios, workloads, the testbed and its reports."""
