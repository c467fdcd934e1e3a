"""The number types and the compilation that all kernels share."""
