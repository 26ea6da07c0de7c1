"""Paths with walls, exits, discounts and jumps, as programs for the core."""
