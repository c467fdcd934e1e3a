"""Pose a question about one subsystem, and wrap a method's formula in the error control."""
