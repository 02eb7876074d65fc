"""What a step costs for a given relief: matrices, solver, cuts and recovery."""
