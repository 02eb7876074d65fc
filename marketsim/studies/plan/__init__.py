"""How much more fits, what reinforcing the grid costs, and whether the market is cheaper."""
