"""Integrals and Taylor coefficients of Gaussian functions."""
