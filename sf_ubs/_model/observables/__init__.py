"""Observables, as weighted sums of products of functionals on separate modes."""
