"""The compiler wrapper, vector arithmetic and bit sets that kernels are made of."""
