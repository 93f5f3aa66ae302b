# A song, with its drums split into the pieces of the kit.
defaults:
  - song@first
  - kit@then
  - _self_

_target_: torchsep.separation.Cascade
only: [drums]
merge: true
then:
  checkpoint: kit
