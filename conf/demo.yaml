defaults:
  - separate
  - _self_

seconds: 10
