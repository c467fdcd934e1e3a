"""Limits on time and memory, the choice of the cheapest plan, and the workers that run it."""
