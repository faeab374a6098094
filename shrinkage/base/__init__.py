"""The base classes of the models, and `spec`."""
