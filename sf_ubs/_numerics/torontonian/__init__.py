"""The sum over clicks of Gaussian light: its compiled recursion, and a slow reference."""
