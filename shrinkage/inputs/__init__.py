"""The one path by which data and options are checked, and become `Observations`."""
