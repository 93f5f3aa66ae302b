defaults:
  - common
  - _self_
  - method: auto

sources: 2
format: wav  # wav, flac, aiff, ogg or mp3
bits: null  # 8, 16, 24 or 32; null is 32-bit float for wav and 24 for flac and aiff
