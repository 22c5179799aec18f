"""One folder for each task. Importing a folder registers its ids; `d2denv` imports them all."""
