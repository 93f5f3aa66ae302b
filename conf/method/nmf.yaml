# One spectrum per source.
_target_: torchsep.separation.Factorise
sources: ${sources}
grouping: ${grouping}
phase: ${phase}
power: 2
model:
  _target_: torchsep.factor.NMF
  rank: ${torchsep.per_source:1}
  beta: 1
  iterations: 100
  tol: 0
  seed: ${seed}
  init: random  # or nndsvd, or coarse
  sparsity: 0
  continuity: 0
  extrapolate: false
framing: ${framing}
