"""The plots, on arrays and tables."""
