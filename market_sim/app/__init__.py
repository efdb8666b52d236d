"""The live classroom page, on Solara. Internal."""
