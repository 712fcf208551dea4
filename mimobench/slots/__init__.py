"""A 5G NR uplink slot: its resource grid, pilots, MCS tables and transmitter."""
