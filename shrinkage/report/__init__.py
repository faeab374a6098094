"""Summary tables and plots. Labels are always shown as plain text."""
