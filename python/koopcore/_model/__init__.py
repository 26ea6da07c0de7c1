"""From equations as they were written to the coefficients that the methods use."""
