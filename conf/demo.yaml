defaults:
  - separate
  - _self_

piece: samba  # or chorale
seconds: 10
report: true
