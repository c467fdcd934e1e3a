"""The states that enter the Gaussian map. Each kind has a file, and a row in `OPERATIONS`."""
