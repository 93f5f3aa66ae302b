"""What detectors and networks see: spectra, harmonics and descriptors."""

__all__: list[str] = []
