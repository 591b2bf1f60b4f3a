"""The schemes: `table` lists them, and `solve` runs one and checks its plan."""
