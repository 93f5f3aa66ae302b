"""Fused kernels behind one dispatch.

A kernel is a faster equal of a plain torch implementation that lives beside its formula. Each
function of `dispatch` returns the kernel that fits its arguments, or None for the plain one.
"""

from torchsep.kernels.dispatch import use

__all__ = ["use"]
