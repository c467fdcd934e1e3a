"""The ways to compute a number, each with its cost, and the choice between them."""
