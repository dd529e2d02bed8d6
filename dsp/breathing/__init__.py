"""The breathing rate, from what breathing does to the QRS complex and to the beat interval."""
