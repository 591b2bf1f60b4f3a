"""The operator's core: the model, the planners, the origin and the core agent."""
