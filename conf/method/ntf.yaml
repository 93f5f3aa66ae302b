# Components with a gain in each channel, for stereo and surround recordings.
defaults:
  - nmf
  - _self_

model:
  _target_: torchsep.factor.NTF
  rank: ${torchsep.per_source:4}
