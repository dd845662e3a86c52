"""From a file as people keep it to a checked tidy table, and from that to steps."""
