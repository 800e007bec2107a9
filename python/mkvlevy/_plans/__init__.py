"""How each engine takes the means in a formula."""
