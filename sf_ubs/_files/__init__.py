"""Readers of Blackbird and XIR program files."""
