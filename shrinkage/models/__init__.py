"""One module per method. Each turns checked data into a posterior."""
