"""Many files: plan, run, record and resume, on any executor. It knows no command."""

__all__: list[str] = []
