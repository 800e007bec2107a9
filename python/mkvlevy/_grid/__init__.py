"""The grid engine's solves, and what is read from them."""
