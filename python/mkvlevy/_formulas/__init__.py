"""Scalar formulas: what an expression becomes once the dimension is known."""
