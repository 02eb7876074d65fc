"""The comparison of the network models."""
