"""A spectral Galerkin method, for the digits that differences of nodes lose to rounding.

It serves smooth diffusions only, and only after the grid, whose answer it must reproduce.
"""
