"""Train networks that name instruments."""
