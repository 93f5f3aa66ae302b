# @package _global_
# The harmonic combs for one voice, and the note network for several.
defaults:
  - harmonic
  - _self_

tracker:
  _target_: torchsep.analysis.multipitch.best_tracker
