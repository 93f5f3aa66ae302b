# @package _global_
# Keep the mixture's phase. Only then do the stems sum to it.
phase: null
