#!/usr/bin/env bash
# The effect of the median pre-filter on both published presets, as Hydra sweeps.
#     benchmarks/medians.sh OUT
set -euo pipefail
band=$(cd "${TORCHSEP_DATA:-$(dirname "$0")/../../shared/data}/band" && pwd)
out=$1

# Each song's stems at equal power, beside its drum and vocal labels.
mkdir -p "$out/mixes"
for song in "$band"/*; do
  name=$(basename "$song")
  [ -e "$song/vocals.flac" ] || continue
  torchsep mix "$song"/*.flac -o "$out/tracks/$name" >/dev/null
  cp -f "$out/tracks/$name/mixture.wav" "$out/mixes/$name.wav"
  cp -f "$song/drums.onsets.tsv" "$out/mixes/$name.onsets.tsv"
  cp -f "$song/vocals.f0.csv" "$out/mixes/$name.f0.csv"
done

torchsep onsets "$out/mixes" -o "$out/onsets" -m reference="$out/mixes" merge=0.03 \
  detector=published median=0,10,20,30
torchsep pitch "$out/mixes" -o "$out/pitch" -m reference="$out/mixes" \
  tracker=published tracker.salience=deviation,harmonic_sum median=0,10,20,30
