# NMF, then NMF again with templates from where each source sounds most alone.
defaults:
  - nmf@first
  - _self_

_target_: torchsep.separation.Recursive
window: blind  # or oracle, which needs a track with references
seconds: 0.5
chosen: null  # the stems whose templates are learned so, such as [source_1]; null is all
power: 2
phase: ${phase}
framing: ${framing}
first:
  phase: null
model:  # of one source
  _target_: torchsep.factor.NMF
  rank: 2
  beta: 1
  iterations: 100
  seed: ${seed}
