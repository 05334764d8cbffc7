"""From text to a checked Program. Private."""
