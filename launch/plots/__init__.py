"""Pictures of runs and sweeps, as PNG and PDF."""
