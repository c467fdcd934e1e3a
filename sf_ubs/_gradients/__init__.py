"""Expectation values of general observables, and their derivatives by a backward pass."""
