"""The tables behind `shrinkage.datasets`; README.md here gives their sources."""
