# FastMNMF2, for several microphones and any number of sources.
defaults:
  - ilrma
  - _self_

model: fastmnmf
