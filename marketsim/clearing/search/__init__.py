"""Which blocks to buy, and how far from the cheapest choice they can be."""
