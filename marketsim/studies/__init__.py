"""Long runs, the comparison of the network models, and sensitivity studies."""
