"""The kinds of data. Each is a likelihood for the true values, behind one interface."""
