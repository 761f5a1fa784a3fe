"""What kernels are written with, and what compiles them. These modules import numba."""
