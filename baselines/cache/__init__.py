"""How `D2DCache-v0` is evaluated. Its schedulers are in `scheduling`."""
