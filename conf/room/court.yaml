# A samba school's court, with hard walls.
_target_: torchsep.audio.SimulatedRoom
size: [30, 50, 15]
absorption: 0.15
distance: 8.0
microphones: 1
seed: ${seed}
