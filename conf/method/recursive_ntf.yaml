# The recursive method with NTF in both passes.
defaults:
  - recursive
  - _self_

first:
  model:
    _target_: torchsep.factor.NTF
    rank: ${torchsep.per_source:4}
model:
  _target_: torchsep.factor.NTF
