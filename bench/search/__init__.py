"""A search for wrong answers that needs no known truth. docs/search.md describes it."""
