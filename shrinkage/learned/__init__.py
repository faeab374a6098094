"""What the models that learn a flexible prior share: priors, solvers, intervals and results."""
