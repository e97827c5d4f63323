"""Methods without a surrogate."""

__all__: list[str] = []
