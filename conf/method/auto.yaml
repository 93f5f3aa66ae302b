# The best blind method. Pitched players are split by their notes. Percussion is factorised into
# many components on a mel axis, from several starts, which a network groups.
_target_: torchsep.separation.Blind
sources: ${torchsep.sources:}  # as many as the instruments, if they are named
grouping: ${grouping}
phase: ${phase}
framing: ${framing}
restarts: 3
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
pitched:  # null factorises everything
  _target_: torchsep.separation.Pitched
  transcriber: transcriber  # each is the shipped network, or the model.ckpt of torchsep train
  players: players
  mask_refiner: mask_refiner
  mender: null  # its former name
  phase: ${phase}
informed:  # takes over when instruments or a checkpoint is given
  _target_: torchsep.separation.neural.refined.trained
  checkpoint: ${checkpoint}
  instruments: ${instruments}
  sources: ${sources}
  phase: ${phase}
scored:  # takes over when a score is given
  _target_: torchsep.separation.Scored
  score: ${score}
  iterations: 15
  power: 1.6
  phase: ${phase}
  framing:
    _target_: torchsep.dsp.Framing
    seconds: 0.16
