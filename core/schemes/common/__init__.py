"""What all schemes share: their inputs and results, the constraints, routing and packing."""
