"""The accelerator: three methods of our own that together solve large windows quickly."""
