"""The private parts of `D2DCachePlacement-v0`. Start with `simulator`, which joins the others."""
