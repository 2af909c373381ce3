"""Results as HTML: the pages of an output folder, and what a notebook shows. Nothing in them needs a network."""
