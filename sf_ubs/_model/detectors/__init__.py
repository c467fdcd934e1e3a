"""Detectors. Each kind has a file of its own, and a public name in `sf_ubs.detectors`."""
