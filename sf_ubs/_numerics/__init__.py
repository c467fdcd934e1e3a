"""Precision, error control, workers and kernels, on plain arrays. Nothing here knows physics."""
