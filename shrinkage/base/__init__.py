"""The base classes of the models, the error for an unknown option, and `spec`."""
