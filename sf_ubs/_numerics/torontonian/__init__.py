"""The torontonian: its compiled recursion, a slow reference, and the choice between them."""
