"""Linear rules: estimates of tau2, and the posterior and intervals that go with a rule."""
