"""Fused kernels behind one dispatch.

A kernel is a faster equal of a plain torch implementation that lives beside its formula. Each
function here returns the kernel that fits its arguments, or None to say "use the plain one".
"""

from torchsep.kernels.dispatch import Terms, median_kernel, terms_kernel, use

__all__ = ["Terms", "median_kernel", "terms_kernel", "use"]
