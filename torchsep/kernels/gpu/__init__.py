"""Kernels for CUDA, in Triton, and the trials that they must win."""
