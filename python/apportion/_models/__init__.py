"""The way in for models: each is understood once, by `resolve`."""
