defaults:
  - rtisi
  - _self_

look_ahead: 3  # frames
