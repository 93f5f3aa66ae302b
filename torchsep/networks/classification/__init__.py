"""Networks that name instruments."""
