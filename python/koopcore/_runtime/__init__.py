"""Errors, failure codes, and the memory, threads and progress of a call."""
