# A padded booth.
_target_: torchsep.audio.SimulatedRoom
size: [4.3, 3.4, 2.3]
absorption: 0.6
distance: 1.0
microphones: 1
seed: ${seed}
