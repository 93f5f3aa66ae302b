# A furnished room.
_target_: torchsep.audio.SimulatedRoom
size: [4, 5, 2.8]
absorption: 0.2
distance: 1.5
microphones: 1
seed: ${seed}
