"""The built-in models, each in a folder of its own, and how any model is loaded. `registry` lists them."""
