"""The numba back end: kernels as LLVM vector code, and the loops around them compiled by numba."""
