"""Train networks that separate."""
