defaults:
  - common
  - _self_
  - model: dictionary
