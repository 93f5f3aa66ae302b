defaults:
  - common
  - _self_

seconds: 10  # of synthesised audio
repeats: 2
