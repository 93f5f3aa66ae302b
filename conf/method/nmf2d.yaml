# One template per source that shifts in time and in pitch.
defaults:
  - nmf
  - _self_

model:
  _target_: torchsep.factor.NMF2D
  frames: 4
  shifts: 12
scale:
  _target_: torchsep.dsp.LogFrequency
  f_min: 40
  bins_per_octave: 24
