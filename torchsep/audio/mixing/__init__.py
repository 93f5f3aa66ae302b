"""Mix solo recordings, and put them in rooms."""

from torchsep import moved

__getattr__ = moved.forwarding(__name__)
