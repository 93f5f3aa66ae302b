PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# See docs/data.md.
DATA ?= ../shared/data
CLONES ?= ../clones
WORK := out/checkpoints
MODELS := notes percussion percussion_refiner percussion_masker percussion_dictionary grouping \
	transcriber vocals onsets players mask_refiner instruments song kit routes song_live beats strokes

PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo test lint test-lowest test-newest song_draft song_tuned song_masks song_low_band song_voice \
	song_rock song_stems vocals_draft instruments_draft $(MODELS)

demo: $(VENV)/.installed
	$(BIN)/torchsep demo -o out/demo overwrite=true

test: $(VENV)/.installed-dev
	$(PYTEST)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests in an environment of their own, at the lowest versions that pyproject.toml allows of
# what torchsep needs, or at the newest.
test-lowest: RESOLUTION = lowest-direct
test-newest: RESOLUTION = highest
test-lowest test-newest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --clear --python $(BIN)/python out/$@
	$(BIN)/uv pip compile --quiet --python out/$@ --resolution $(RESOLUTION) --extra dask \
		pyproject.toml > out/$@/versions.txt
	$(BIN)/uv pip install --python out/$@ --constraint out/$@/versions.txt --editable ".[dev]"
	$(PYTEST:$(BIN)/%=out/$@/bin/%)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable ".[dev]"
	touch $@ $(VENV)/.installed

# Each shipped model is rebuilt by its name, such as `make notes`; see checkpoints/*.md.
SCRIPT = TORCHSEP_DATA=$(DATA) $(BIN)/python -m recipes
TRAIN = $(BIN)/torchsep train -o $(WORK)/$@ overwrite=true
SHIP = cp $(WORK)/$@/model.ckpt checkpoints/$@.ckpt

$(MODELS): $(VENV)/.installed

notes:
	$(SCRIPT).soundfonts notes $(WORK)/rendered-notes
	$(TRAIN) $(DATA)/notes extra=$(WORK)/rendered-notes folds=5
	$(SHIP)

percussion:
	$(TRAIN) $(DATA)/percussion folds=3
	$(SHIP)

percussion_refiner:
	$(SCRIPT).takes separator $(WORK)/separator-takes
	$(TRAIN) $(WORK)/separator-takes model=refiner
	$(SHIP)

percussion_masker:
	$(SCRIPT).takes separator $(WORK)/separator-takes
	$(TRAIN) $(WORK)/separator-takes model=masker
	$(SHIP)

percussion_dictionary:
	$(SCRIPT).takes separator $(WORK)/separator-takes
	$(TRAIN) $(WORK)/separator-takes model=dictionary model.epochs=10
	$(SHIP)

grouping:
	$(SCRIPT).takes grouping $(WORK)/grouping-takes
	$(SCRIPT).soundfonts grooves $(WORK)/grooves
	$(TRAIN) $(WORK)/grouping-takes $(WORK)/grooves model=grouping
	$(SHIP)

# These resume, and take an hour or two of a core with AMX. On a CPU with neither that nor
# AVX-512 BF16, set PRECISION=32-true.
PRECISION ?= bf16-mixed

transcriber:
	$(SCRIPT).music notes $(WORK)/rendered-ensembles 5000
	$(TRAIN) $(WORK)/rendered-ensembles model=transcriber trainer.precision=$(PRECISION)
	$(SHIP)

# The second stage, of an hour, goes on with real singers and finished music.
vocals_draft: $(VENV)/.installed
	$(SCRIPT).music songs $(WORK)/rendered-songs 2200
	$(TRAIN) $(DATA)/karaoke/train $(WORK)/rendered-songs model=vocals trainer.precision=$(PRECISION)

vocals: vocals_draft song_stems
	$(SCRIPT).pairs $(WORK) $(WORK)/pairs
	$(TRAIN) $(DATA)/karaoke/train $(WORK)/pairs/* model=vocals model.start=$(WORK)/vocals_draft \
		model.epochs=15 learning_rate=0.0025 seed=1
	$(SCRIPT).halve $(WORK)/$@/model.ckpt checkpoints/$@.ckpt

onsets:
	$(SCRIPT).music onsets $(WORK)/rendered-onsets 1800
	$(TRAIN) $(WORK)/rendered-onsets model=onsets trainer.precision=$(PRECISION)
	$(SHIP)

players:
	$(SCRIPT).music players $(WORK)/rendered-players 4500
	$(TRAIN) $(WORK)/rendered-players model=players trainer.precision=$(PRECISION)
	$(SCRIPT).halve $(WORK)/$@/model.ckpt checkpoints/$@.ckpt

mask_refiner:
	$(SCRIPT).music stems $(WORK)/rendered-stems 1200
	$(TRAIN) $(WORK)/rendered-stems model=mask_refiner trainer.precision=$(PRECISION)
	$(SHIP)

# The second stage, of an hour, goes on with new windows and more soloists. A quarter of the shipped
# weights is the draft's, which is better on amateurs' notes.
SOLOS = $(WORK)/rendered-solos
ENSEMBLE = model=ensemble extra_weight=0.25 trainer.precision=$(PRECISION)

instruments_draft: $(VENV)/.installed
	$(SCRIPT).solos $(SOLOS)
	$(TRAIN) $(SOLOS)/recorded.csv extra=$(SOLOS)/rendered.csv $(ENSEMBLE) model.members=6 \
		model.windows=160000 model.map_width=16 model.map_epochs=8
	$(SCRIPT).halve $(WORK)/$@/model.ckpt $(WORK)/$@.ckpt

instruments: instruments_draft
	$(SCRIPT).soloists $(WORK)/rendered-soloists
	$(TRAIN) $(SOLOS)/recorded.csv 'extra=[$(SOLOS)/rendered.csv,$(WORK)/rendered-soloists/soloists.csv]' \
		$(ENSEMBLE) model.start=$(WORK)/instruments_draft.ckpt model.epochs=2 learning_rate=0.001 \
		model.windows=320000 model.map_epochs=1 model.map_rate=0.001 seed=1
	$(SCRIPT).halve $(foreach _,1 2 3,$(WORK)/$@/model.ckpt) $(WORK)/$@_draft.ckpt \
		checkpoints/$@.ckpt

# The first stage takes two hours of one core. The second, of a quarter of an hour, adds music in
# which nobody sings. That silences false voices but costs separation, so their mean is kept.
# The third, of two hours, trains the network for the lowest bins. The fourth, of two more, goes on
# with the masks, on all the data. The fifth does so for as long again, with rougher voices.
# The sixth polishes them for an hour and a half, with frozen norms and more finished music.
ODDS = '+model.odds={rendered:7,multitracks:5,singing:4.5,amateurs:1.5,karaoke:2.5,soloists:2.5}' \
	'+model.odds={guitars:1.5,beats:0.6,metal:1.2,games:1.2}' model.validation=0.005 model.low_width=0

song_draft: $(VENV)/.installed
	$(SCRIPT).songs song $(WORK)/song-stems
	$(BIN)/torchsep train -o $(WORK)/song $(WORK)/song-stems/* model=stems $(ODDS)

song_tuned: song_draft
	$(SCRIPT).songs instrumentals $(WORK)/instrumentals
	$(BIN)/torchsep train -o $(WORK)/song-final $(WORK)/song-stems/* $(WORK)/instrumentals/* \
		model=stems $(ODDS) '+model.odds={ensembles:6,sambas:2}' model.start=$(WORK)/song \
		model.epochs=4 model.augmentation.remix=0.25 learning_rate=0.0007 seed=1

song_masks: song_tuned
	$(SCRIPT).halve $(WORK)/song/model.ckpt $(WORK)/song-final/model.ckpt $(WORK)/song-masks.ckpt

song_low_band: song_masks
	$(SCRIPT).songs sections $(WORK)/sections
	$(BIN)/torchsep train -o $(WORK)/song-low-band $(WORK)/song-stems/* $(WORK)/instrumentals/* \
		$(WORK)/sections/* model=stems model.start=$(WORK)/song-masks.ckpt model.only=lows \
		'+model.odds={tight:10,rendered:6,multitracks:6,singing:4.5,amateurs:2,karaoke:1}' \
		'+model.odds={soloists:0.7,guitars:1.2,beats:0.7,metal:0.7,games:0.3,ensembles:0.7}' \
		'+model.odds={sambas:0.2}' model.validation=0.005 model.epochs=65 model.excerpts=1200 \
		model.batch_size=6 learning_rate=0.0035 \
		'model.augmentation={remix:0.25,band:0.75,drop:0.06,gain:4,equaliser:3}'

song_voice: song_low_band
	$(BIN)/torchsep train -o $(WORK)/song-last $(WORK)/song-stems/* $(WORK)/instrumentals/* \
		$(WORK)/sections/* model=stems model.start=$(WORK)/song-low-band model.only=masks \
		'+model.odds={tight:3,rendered:6,multitracks:5,singing:5,amateurs:2,karaoke:3}' \
		'+model.odds={soloists:2.5,guitars:1.5,beats:0.5,metal:1.5,games:1.5,ensembles:1.8}' \
		'+model.odds={sambas:0.6}' model.validation=0.005 model.epochs=38 learning_rate=0.002 \
		'+model.emphasis={vocals:2.5}' 'model.augmentation={remix:0.35,band:0.6,drop:0.06}' seed=2

song_rock: song_voice
	$(SCRIPT).songs rock $(WORK)/rock
	$(BIN)/torchsep train -o $(WORK)/song-rock $(WORK)/song-stems/* $(WORK)/instrumentals/* \
		$(WORK)/sections/* $(WORK)/rock/* model=stems model.start=$(WORK)/song-last model.only=masks \
		'+model.odds={tight:3,rendered:5,multitracks:5,singing:3.5,amateurs:1.3,karaoke:2.5}' \
		'+model.odds={soloists:2,guitars:1.3,beats:0.4,metal:2,games:1.2,ensembles:1.5}' \
		'+model.odds={sambas:0.5,rockers:3.5,actors:1,records:3}' model.validation=0.005 \
		model.epochs=36 learning_rate=0.0017 '+model.emphasis={vocals:4.5}' \
		'model.augmentation={remix:0.35,band:0.6,drop:0.05}' seed=3

song: song_rock
	$(SCRIPT).songs soundtracks $(WORK)/soundtracks
	$(BIN)/torchsep train -o $(WORK)/song-polished $(WORK)/song-stems/* $(WORK)/instrumentals/* \
		$(WORK)/rock/* $(WORK)/soundtracks/* model=stems model.start=$(WORK)/song-rock \
		'+model.odds={tight:2.5,rendered:4.5,multitracks:5,singing:3.5,amateurs:1.3,karaoke:2.5}' \
		'+model.odds={soloists:2,guitars:1.3,beats:0.4,metal:2,games:1.2,ensembles:1.5}' \
		'+model.odds={sambas:0.5,rockers:3.5,actors:1,records:2.5,soundtracks:3}' model.only=masks \
		model.frozen_norms=true model.validation=0.005 model.epochs=28 learning_rate=0.0009 \
		'+model.emphasis={vocals:6}' 'model.augmentation={remix:0.35,band:0.6,drop:0.05}' seed=4
	$(SCRIPT).halve $(WORK)/song-polished/model.ckpt checkpoints/$@.ckpt

kit:
	$(SCRIPT).songs $@ $(WORK)/$@-stems
	$(TRAIN) $(WORK)/$@-stems/* model=kit '+model.odds={drummers:7}'
	$(SCRIPT).halve $(WORK)/$@/model.ckpt checkpoints/$@.ckpt

# The stems of `song`, which other recipes mix anew.
song_stems: $(VENV)/.installed
	$(SCRIPT).songs song $(WORK)/song-stems
	for own in instrumentals rock soundtracks; do $(SCRIPT).songs $$own $(WORK)/$$own; done

$(WORK)/routes-first/done: | $(VENV)/.installed
	$(SCRIPT).songs routes $(WORK)/routes-stems/rendered
	$(SCRIPT).records $(CLONES) $(WORK)/routes-stems/real
	$(SCRIPT).routes $(WORK)/routes-stems $(WORK)/routes-clips
	$(BIN)/torchsep train -o $(WORK)/routes-first $(WORK)/routes-clips model=convolutional model.width=20 \
		model.epochs=90
	touch $(WORK)/routes-first/done

routes: $(WORK)/routes-first/done
	$(SCRIPT).routes $(WORK)/$@-stems $(WORK)/$@-clips synthesised
	$(TRAIN) $(WORK)/$@-clips model=convolutional model.start=$(WORK)/$@-first/model.ckpt \
		model.epochs=4 learning_rate=0.0005
	$(SCRIPT).halve $(WORK)/$@/model.ckpt checkpoints/$@.ckpt

song_live:
	$(SCRIPT).songs live $(WORK)/live-stems
	$(TRAIN) $(WORK)/live-stems/* experiment=$@
	$(SCRIPT).halve $(WORK)/$@/model.ckpt checkpoints/$@.ckpt

strokes:
	$(SCRIPT).strokes $(CLONES) $(WORK)/$@-data
	$(TRAIN) $(WORK)/$@-data/rendered $(WORK)/$@-data/real model=$@ +model.odds.rendered=2
	$(SCRIPT).halve $(WORK)/$@/model.ckpt checkpoints/$@.ckpt

beats:
	$(SCRIPT).beats $(CLONES) $(WORK)/$@-data
	$(TRAIN) $(addprefix $(WORK)/$@-data/,bars pulses songs grooves accompaniments batucadas free) \
		experiment=$@
	$(SCRIPT).halve $(WORK)/$@/model.ckpt checkpoints/$@.ckpt
