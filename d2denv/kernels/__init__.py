"""The rules of the model as compiled functions. They trust their input; callers check it."""
