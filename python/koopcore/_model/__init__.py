"""From equations as they were written to the generator and the domain that solvers use."""
