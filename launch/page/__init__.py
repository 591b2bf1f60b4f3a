"""Results to hand on: one HTML page, or tables for LaTeX."""
