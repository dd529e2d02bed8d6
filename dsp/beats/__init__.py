"""From ECG, beat times or heart rate to cleaned intervals in 10 s steps."""
