"""The page of a MUSHRA listening test (ITU-R BS.1534)."""

import base64
import io
import json
from collections.abc import Mapping, Sequence

import soundfile
import torch
from torch import Tensor

from torchsep.report.pages import page

RATE = 44100

_BODY = """\
<section id="welcome">
<p>You will hear one instrument or voice that was taken out of a recording, in several versions.
Rate the <b>overall quality</b> of each against the reference, from 0 to 100. Any difference counts
against a version: other instruments, missing parts or noises.</p>
<p>One version is the reference itself, so give at least one 100. Use headphones in a quiet room.
You can close this page and go on later in the same browser.</p>
<button id="begin">Begin</button> <button id="anew" hidden>Begin as a new listener</button>
</section>
<section id="trial" hidden>
<h2 id="heading"></h2>
<p>Click a letter to hear it, and then rate it. The keys 1 to 9 switch too,
0 is the reference, and space stops.</p>
<div class="transport"><button id="reference">Reference</button><button id="stop">Stop</button>
<input id="seek" type="range" min="0" max="1" step="any" value="0" aria-label="Position"></div>
<div id="panel"><div id="scale"><span>Excellent</span><span>Good</span>
<span>Fair</span><span>Poor</span><span>Bad</span></div>
<div id="versions"></div></div>
<p><button id="back">Back</button> <button id="next">Next</button>
<span id="hint" role="status"></span></p>
</section>
<section id="thanks" hidden>
<p>Thank you. Save your ratings, and send the file to whoever gave you this test.</p>
<button id="review">Back</button> <button id="save">Save ratings</button>
</section>"""


def listening_page(facts: Mapping[str, object], items: Sequence[Mapping[str, str]]) -> str:
    """Each item has a ``track``, a ``stem`` and the ``audio`` file of its `stimuli_script`.

    The `facts` go into what a listener saves.
    """
    data = json.dumps({"facts": facts, "items": items}).replace("<", "\\u003c")
    return page("Listening test", [_BODY, f"<script>const setup = {data};</script>"], "listening")


def stimuli_script(stimuli: Mapping[str, Tensor]) -> str:
    """A page without a server can load only scripts. As WAV, all stimuli have one size."""
    found, generator = {}, torch.Generator().manual_seed(0)
    for name, waveform in stimuli.items():
        # The dither also keeps the hidden reference from being a copy of the open one.
        dither = torch.rand(2, *waveform.shape, generator=generator).diff(dim=0)[0] / 2**15
        soundfile.write(file := io.BytesIO(), (waveform + dither).T.numpy(), RATE, format="WAV")
        found[name] = base64.b64encode(file.getvalue()).decode()
    return f"document.currentScript.arrived({json.dumps(found)});\n"
