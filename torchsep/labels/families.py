"""The instruments that the shipped classifiers name: their families and General MIDI programs."""

#: What a classifier calls a sound that fits none of its classes.
UNKNOWN = "unknown"
PERCUSSION = "percussion"

_PITCHED = {
    "strings": {"violin": 40, "viola": 41, "cello": 42, "contrabass": 43},
    "woodwind": {
        "soprano_sax": 64, "alto_sax": 65, "tenor_sax": 66, "baritone_sax": 67,
        "oboe": 68, "english_horn": 69, "bassoon": 70, "clarinet": 71, "flute": 73,
    },
    "brass": {"trumpet": 56, "trombone": 57, "tuba": 58, "french_horn": 60},
    "keys": {"piano": 0, "organ": 19, "harmonium": 20, "accordion": 21},
    "plucked": {"acoustic_guitar": 24, "electric_guitar": 27, "electric_bass": 33, "harp": 46},
    "mallets": {"vibraphone": 11, "marimba": 12, "xylophone": 13},
    "voice": {"voice": 53},
}  # fmt: skip
_STRUCK = """
    agogo bass_drum bobobo_drum bongo cabasa caixa cajon castanets claves concert_bass_drum conga
    cowbell crash_cymbal cuica darbuka drum_kit guiro hand_clap hand_drum hi_hat maracas pandeiro
    reco-reco repique ride_cymbal shaker snare surdo tamborim tambourine tanta tom triangle
"""

FAMILIES = {name: family for family, own in _PITCHED.items() for name in own}
FAMILIES |= dict.fromkeys(_STRUCK.split(), PERCUSSION)
PROGRAMS = {name: program for own in _PITCHED.values() for name, program in own.items()}
