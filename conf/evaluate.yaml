defaults:
  - batch
  - _self_
  - engine: torch

metrics: [v4]  # besides SI-SDR and uSDR, any of v4, v3 and windowed
window: 1.0  # seconds, for v4
hop: 1.0
taps: 512  # length of the distortion filters
align: false  # remove a constant delay of each estimate, such as a codec leaves
report: false  # write an HTML page with a player and plots
ratings: null  # a folder of what listeners saved from torchsep listen, to add to the tables
