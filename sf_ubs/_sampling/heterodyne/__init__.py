"""The sampler that follows a heterodyne outcome through the circuit."""
