"""The environments whose action is a transmit power for each link."""
