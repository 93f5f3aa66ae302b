# @package _global_
# What the commands that work through many files share.
defaults:
  - executor: local
  - common
  - _self_

audio_track: null  # of a file with several, from 1; null is the one that a player would take
kernels: auto  # auto is numba on a CPU, and on a GPU what wins a trial; or torch, or triton
long:
  seconds: 60  # a longer recording is read piece by piece
  piece: 16  # seconds
