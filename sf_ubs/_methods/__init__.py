"""The ways to answer a question. Each has a file with its formula and its cost."""
