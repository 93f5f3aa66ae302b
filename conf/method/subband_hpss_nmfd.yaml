# Median filtering in each octave band, then NMFD on the steady and the transient sum.
defaults:
  - subband_hpss@first
  - nmfd@then
  - _self_

_target_: torchsep.separation.Cascade
sources: ${sources}
grouping: ${grouping}
only: null  # the parts of the first stage to split again; null is all
first:
  then:
    phase: null
then:
  sources: null
