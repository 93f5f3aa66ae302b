# NTF in which the components of a source share its position.
defaults:
  - ntf
  - _self_

model:
  _target_: torchsep.factor.ClusterNTF
  sources: ${sources}
