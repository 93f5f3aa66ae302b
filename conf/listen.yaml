defaults:
  - common
  - _self_

items: 12  # how many a listener rates; each is one stem of one track
seconds: 10  # of an item
keep: null  # such as [vocals]: only these stems
