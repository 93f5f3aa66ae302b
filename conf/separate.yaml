defaults:
  - batch
  - _self_
  - method: auto
  - grouping: learned
  - phase: mixture
  - experiment: null

sources: ${torchsep.usual_sources:}  # a number or auto. By default, what the music has; 2 for other methods
instruments: null  # such as [surdo,pandeiro], for methods that were trained on them
score: null  # a MIDI or MusicXML file, for a stem per part; true takes each input's from beside it
checkpoint: null  # the model.ckpt of torchsep train
route: null  # for auto, in place of listening: song, kit, pitched or percussion
keep: null  # such as [vocals]: only these stems, and the rest as one
remix: null  # such as {vocals:-6,drums:null}: also write the sum with these gains in dB; null mutes
label: false  # true names the stems after their instruments; or give a classifier's checkpoint
classes: null  # such as [violin,brass]: the only instruments or families that can be there
groups: null  # components by hand, as [[1,3],[2]] or {surdo:[1,3],agogo:[2]}
save_components: false
format: wav  # wav, flac, aiff, ogg or mp3
bits: null  # 8, 16, 24 or 32; null is 32-bit float for wav and 24 for flac and aiff
bitrate: null  # of mp3 and ogg, from 32 to 320 kbit/s; null is 320
report: false  # write an HTML page with a player and plots
long:
  learn: 48  # seconds of excerpts from which the sources of a long recording are learned
framing:  # the STFT: 2048 and 512 samples at 44.1 kHz
  _target_: torchsep.dsp.Framing
  seconds: 0.0464
  overlap: 0.75
  window: hann  # or hamming
