defaults:
  - separate
  - _self_

sources: 2
piece: samba  # or chorale
seconds: 10
report: true
