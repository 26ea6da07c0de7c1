"""File formats: saved matrices, and tables as CSV."""
