# Each shipped model is rebuilt by its name, such as `make notes`; see checkpoints/*.md.
# Every step is a file in $(WORK), so what is finished is not run again, and a training resumes.
# Delete a step's folder to redo it and all that follows. Stages are set in conf/experiment.
WORK ?= out/checkpoints
# On a CPU with neither AMX nor AVX-512 BF16, set PRECISION=32-true.
PRECISION ?= bf16-mixed

WHOLE := notes percussion percussion_refiner percussion_masker percussion_dictionary grouping \
	transcriber onsets mask_refiner
HALVED := vocals players song kit routes song_live beats strokes
SCRIPT = TORCHSEP_DATA=$(DATA) TORCHSEP_CLONES=$(CLONES) $(BIN)/python -m recipes
# A stage learns from the data that it depends on, and starts from the checkpoint among those.
GIVEN = $(patsubst %/.done,%,$(filter %/.done,$^))
TRAIN = $(BIN)/torchsep train -o $(@D) overwrite=true $(addprefix model.start=,$(filter %.ckpt,$^))
STAGE = $(TRAIN) experiment=$(notdir $(@D))
MIXED = trainer.precision=$(PRECISION)

.PHONY: $(WHOLE) $(HALVED) instruments
$(WHOLE): %: $(WORK)/%/model.ckpt
	cp $< checkpoints/$@.ckpt
$(HALVED): %: $(WORK)/%/model.ckpt
	$(SCRIPT).halve $< checkpoints/$@.ckpt
# A quarter of it is the draft, which is better on amateurs' notes.
instruments: $(WORK)/instruments/model.ckpt $(WORK)/instruments_draft.ckpt
	$(SCRIPT).halve $< $< $^ checkpoints/$@.ckpt

# The data, each by the script and the arguments that write it.
$(WORK)/%/.done: | $(VENV)/.installed
	$(SCRIPT).$(or $(DATA.$*),songs $(*:%-stems=%) $(@D))
	touch $@
DATA.rendered-notes = soundfonts notes $(@D)
DATA.separator-takes = takes separator $(@D)
DATA.grouping-takes = takes grouping $(@D)
DATA.grooves = soundfonts grooves $(@D)
DATA.rendered-ensembles = music notes $(@D) 5000
DATA.rendered-songs = music songs $(@D) 2200
DATA.rendered-onsets = music onsets $(@D) 1800
DATA.rendered-players = music players $(@D) 5400
DATA.rendered-stems = music stems $(@D) 1200
DATA.rendered-solos = solos $(@D)
DATA.rendered-soloists = soloists $(@D)
DATA.pairs = pairs $(@D) $(GIVEN)
DATA.routes-real = records $(@D)
DATA.routes-clips = routes $(@D) $(GIVEN)
DATA.routes-more = routes $(@D) $(GIVEN) synthesised
DATA.beats-data = beats $(CLONES) $(@D)
DATA.strokes-data = strokes $(CLONES) $(@D)
done = $(1:%=$(WORK)/%/.done)
$(call done,pairs): $(call done,song-stems instrumentals-stems rock-stems soundtracks-stems)
$(call done,routes-clips routes-more): $(call done,routes-stems routes-real)

$(WORK)/notes/model.ckpt: $(call done,rendered-notes)
	$(TRAIN) $(DATA)/notes extra=$(GIVEN) folds=5
$(WORK)/percussion/model.ckpt: | $(VENV)/.installed
	$(TRAIN) $(DATA)/percussion folds=3
$(WORK)/percussion_refiner/model.ckpt: $(call done,separator-takes)
	$(TRAIN) $(GIVEN) model=refiner
$(WORK)/percussion_masker/model.ckpt: $(call done,separator-takes)
	$(TRAIN) $(GIVEN) model=masker
$(WORK)/percussion_dictionary/model.ckpt: $(call done,separator-takes)
	$(TRAIN) $(GIVEN) model=dictionary model.epochs=10
$(WORK)/grouping/model.ckpt: $(call done,grouping-takes grooves)
	$(TRAIN) $(GIVEN) model=grouping

$(WORK)/transcriber/model.ckpt: $(call done,rendered-ensembles)
	$(TRAIN) $(GIVEN) model=transcriber $(MIXED)
$(WORK)/onsets/model.ckpt: $(call done,rendered-onsets)
	$(TRAIN) $(GIVEN) model=onsets $(MIXED)
$(WORK)/players/model.ckpt: $(call done,rendered-players)
	$(TRAIN) $(GIVEN) model=players $(MIXED)
$(WORK)/mask_refiner/model.ckpt: $(call done,rendered-stems)
	$(TRAIN) $(GIVEN) model=mask_refiner $(MIXED)
$(WORK)/beats/model.ckpt: $(call done,beats-data)
	$(STAGE) $(addprefix $(GIVEN)/,bars pulses songs styles modules grooves accompaniments batucadas free)
$(WORK)/strokes/model.ckpt: $(call done,strokes-data)
	$(STAGE) $(GIVEN)/rendered $(GIVEN)/real

$(WORK)/vocals_draft/model.ckpt: $(call done,rendered-songs)
	$(TRAIN) $(DATA)/karaoke/train $(GIVEN) model=vocals $(MIXED)
$(WORK)/vocals/model.ckpt: $(WORK)/vocals_draft/model.ckpt $(call done,pairs)
	$(STAGE) $(DATA)/karaoke/train $(GIVEN)/*

SOLOS = $(WORK)/rendered-solos
$(WORK)/instruments_draft/model.ckpt: $(call done,rendered-solos)
	$(STAGE) $(SOLOS)/recorded.csv extra=$(SOLOS)/rendered.csv $(MIXED)
$(WORK)/instruments_draft.ckpt: $(WORK)/instruments_draft/model.ckpt
	$(SCRIPT).halve $^ $@
$(WORK)/instruments/model.ckpt: $(WORK)/instruments_draft.ckpt $(call done,rendered-soloists)
	$(STAGE) $(SOLOS)/recorded.csv 'extra=[$(SOLOS)/rendered.csv,$(GIVEN)/soloists.csv]' $(MIXED)

$(WORK)/routes_draft/model.ckpt: $(call done,routes-clips)
	$(STAGE) $(GIVEN)
$(WORK)/routes/model.ckpt: $(WORK)/routes_draft/model.ckpt $(call done,routes-clips routes-more)
	$(STAGE) $(GIVEN)

# These learn from every collection of the stems that they depend on.
BANDS = $(call done,song-stems instrumentals-stems)
$(WORK)/song_draft/model.ckpt: $(call done,song-stems)
$(WORK)/song_tuned/model.ckpt: $(WORK)/song_draft/model.ckpt $(BANDS)
$(WORK)/song_masks.ckpt: $(WORK)/song_draft/model.ckpt $(WORK)/song_tuned/model.ckpt
	$(SCRIPT).halve $^ $@
$(WORK)/song_low_band/model.ckpt: $(WORK)/song_masks.ckpt $(BANDS) $(call done,sections-stems)
$(WORK)/song_voice/model.ckpt: $(WORK)/song_low_band/model.ckpt $(BANDS) $(call done,sections-stems)
$(WORK)/song_rock/model.ckpt: $(WORK)/song_voice/model.ckpt $(BANDS) $(call done,sections-stems rock-stems)
$(WORK)/song/model.ckpt: $(WORK)/song_rock/model.ckpt $(BANDS) $(call done,rock-stems soundtracks-stems)
$(WORK)/song_live/model.ckpt: $(call done,live-stems)
$(WORK)/kit/model.ckpt: $(call done,kit-stems)
$(WORK)/%/model.ckpt:
	$(STAGE) $(GIVEN:%=%/*)

# This goes on from the shipped song network, and is not shipped itself; see docs/songs.md.
.PHONY: song_electronic
song_electronic: $(WORK)/song_electronic/model.ckpt
TWINS = $(WORK)/song_modern/model.ckpt $(WORK)/song_records/model.ckpt
$(TWINS): checkpoints/song.ckpt
$(WORK)/song_twins.ckpt: $(TWINS)
	$(SCRIPT).halve $^ $@
$(WORK)/song_electronic/model.ckpt: $(WORK)/song_twins.ckpt
$(TWINS) $(WORK)/song_electronic/model.ckpt: $(call done,live-stems modern-stems)
	$(STAGE) $(GIVEN:%=%/*) $(MIXED)
