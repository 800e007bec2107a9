"""The expression language: one graph, which terms and the arguments of a model all build."""
