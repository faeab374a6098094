"""The forms that a posterior takes. Intervals, ranks and plots are written against these."""
