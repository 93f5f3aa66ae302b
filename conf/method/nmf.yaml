# One spectrum per source.
_target_: torchsep.separation.Factorise
power: 2
model:
  _target_: torchsep.factor.NMF
  rank: ${torchsep.per_source:1}
  beta: 1
  iterations: 100
  tol: 0
  seed: ${seed}
  init: random
  sparsity: 0
  continuity: 0
  extrapolate: false
framing:
  _target_: torchsep.dsp.Framing
  seconds: 0.0464
  overlap: 0.75
  window: hann
