# NMFD, then NMFD again on its outputs: source_1, source_2 and so on.
defaults:
  - nmfd@first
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
  model:
    rank: 2
