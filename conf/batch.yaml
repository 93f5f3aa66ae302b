# @package _global_
# What the commands that work through many files share.
defaults:
  - executor: local
  - common
  - _self_

kernels: auto  # auto is numba on a CPU, and on a GPU what wins a trial; or torch, or triton
long:
  seconds: 60  # a longer recording is read piece by piece
  piece: 16  # seconds
