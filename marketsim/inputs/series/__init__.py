"""Tables with times: series, charging sessions and measurements."""
