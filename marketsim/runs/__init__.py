"""Playing one scenario or case, and screening its days."""
