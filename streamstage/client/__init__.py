"""The Python subscriber."""

from streamstage.client.subscription import subscribe

__all__ = ["subscribe"]
