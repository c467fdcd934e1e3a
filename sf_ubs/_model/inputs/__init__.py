"""Each kind of input state has a file here, and a row in `OPERATIONS`."""
