"""Text tables and workbooks. `recording.TextRecording` is the way in."""
