"""The forms that a posterior takes. Everything else is written once, against these."""
