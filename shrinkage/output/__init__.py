"""Tables as text, HTML, LaTeX, CSV and ArviZ, and files that are written whole or not at all."""
