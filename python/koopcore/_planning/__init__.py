"""Which solvers to try, in what order, and running them."""
