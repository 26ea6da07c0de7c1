"""The solvers. `registry` lists them, and `base` is what they share."""
