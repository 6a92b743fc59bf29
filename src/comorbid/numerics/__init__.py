"""What kernels are made of: the compiler's wrapper and cache, vectors, bit sets and solvers."""
