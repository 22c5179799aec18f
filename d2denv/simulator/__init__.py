"""Drawing, observing, scoring and picturing phases: what every environment runs on."""
