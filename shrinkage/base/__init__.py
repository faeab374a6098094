"""What every model shares: checked data, `Model`, `Results` and the running of chains."""
