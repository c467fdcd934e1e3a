"""The loop hafnian: the compiled walks, their slow reference, and the choice of a kernel."""
