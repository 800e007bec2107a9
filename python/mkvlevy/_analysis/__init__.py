"""Stationary laws: their search, their rates, and their branches along a parameter."""
