"""The built-in models, which are made of families, and the functionals that go with them."""
