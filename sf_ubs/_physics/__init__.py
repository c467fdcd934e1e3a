"""Circuits, probabilities, moments, samples and gradients. Nothing here knows a host."""
