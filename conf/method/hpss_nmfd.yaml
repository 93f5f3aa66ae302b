# Median filtering, then NMFD on each part.
defaults:
  - hpss@first
  - nmfd@then
  - _self_

_target_: torchsep.separation.Cascade
sources: ${sources}
grouping: ${grouping}
only: null  # the parts of the first stage to split again; null is all
first:
  phase: null
then:
  sources: null
