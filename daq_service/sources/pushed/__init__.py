"""Samples that another program sends: `links` carry the bytes, `framing` cuts them, `table` reads them."""
