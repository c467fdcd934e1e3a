"""Compute exact derivatives of expectation values in the parameters of the gates."""
