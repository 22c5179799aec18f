"""The rules of the model as compiled functions. Their callers must check the input."""
