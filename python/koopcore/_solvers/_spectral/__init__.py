"""Galerkin solution of the backward equation on a box with reflecting walls."""
