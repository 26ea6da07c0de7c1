"""The numerical experiments of J. Ohkubo, arXiv:2111.07213, as a report."""
