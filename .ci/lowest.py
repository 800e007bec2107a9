"""Prints each requirement of the package and of its plots, pinned to its lower bound."""

from importlib.metadata import requires

for requirement in requires("mkvlevy") or []:
    bound, _, condition = requirement.partition(";")
    if not condition or "plot" in condition:
        print(bound.replace(">=", "=="))
