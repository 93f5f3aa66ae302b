# The best blind method.
defaults:
  - nmf
  - _self_
