# ILRMA, for as many sources as microphones or fewer.
_target_: torchsep.separation.microphones.multichannel.Multichannel
model: ilrma
sources: ${sources}
rank: 8  # components of each source
iterations: 100
seed: ${seed}
framing:
  _target_: torchsep.dsp.Framing
  seconds: 0.192
  overlap: 0.75
  window: hann
