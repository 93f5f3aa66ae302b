"""Many files: plan, run, resume. It serves the command line and exports nothing."""

__all__: list[str] = []
