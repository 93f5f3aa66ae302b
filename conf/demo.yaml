defaults:
  - separate
  - _self_

seconds: 10
report: true
