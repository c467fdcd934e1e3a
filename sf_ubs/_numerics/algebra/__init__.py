"""Matrices, polynomials and the structure of arrays, in any precision."""
