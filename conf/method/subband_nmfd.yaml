# NMFD in each octave band.
defaults:
  - nmfd@then
  - _self_

_target_: torchsep.separation.Cascade
sources: ${sources}
grouping: ${grouping}
only: null  # the parts of the first stage to split again; null is all
first:
  _target_: torchsep.separation.Bands
  bands: 6
then:
  sources: null
