"""Training recipes, as the ``model`` configs name them. Only this package imports Lightning."""

__all__: list[str] = []
