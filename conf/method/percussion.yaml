# Many components on a mel axis, from several starts, which a network groups.
_target_: torchsep.separation.Factorise
sources: ${torchsep.sources:}  # as many as the instruments, if they are named
grouping: ${grouping}
phase: ${phase}
framing: ${framing}
restarts: 3
coarse: true  # first fits every fourth frame, and with more momentum runs 30% of the iterations
refit: true  # new components for each piece of a long recording; false is quicker
power: 2
stereo_filter: true
warn_mono: false
model:
  _target_: torchsep.factor.NTF
  rank: ${torchsep.per_source:6,24}
  beta: 0.5
  iterations: 100
  extrapolate: true
  seed: ${seed}
scale:
  _target_: torchsep.dsp.MelFrequency
  bands: 160
