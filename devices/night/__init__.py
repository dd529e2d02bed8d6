"""The recorded-night format: schema, codec, reader and writer."""
