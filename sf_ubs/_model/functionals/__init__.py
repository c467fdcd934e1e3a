"""Inputs, detectors and observables all act on the Bargmann form as sums of four functionals.

The four are derivatives, values at points, powers x^n̂, and the projector on a quadrature.
"""
