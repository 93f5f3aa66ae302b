# One short spectrogram per source, so that a template is a whole stroke.
defaults:
  - nmf
  - _self_

model:
  _target_: torchsep.factor.NMFD
  frames: 10
