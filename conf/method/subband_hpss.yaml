# Median filtering in each octave band.
defaults:
  - hpss@then
  - _self_

_target_: torchsep.separation.Cascade
merge: true
first:
  _target_: torchsep.separation.Bands
  bands: 6
