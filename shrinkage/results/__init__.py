"""What a fit consists of, and the class that answers questions on it."""
