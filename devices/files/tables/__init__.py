"""Text tables and workbooks. `recording.TextRecording` is the way in.

`text` gives lines, `table` cells, and `layouts` what a known export adds to them. `candidates`
lists the ways to read the columns, and `reading` takes one. `parser` makes its rows into numbers,
and `ecg_chunks` and `rr_chunks` find the gaps in them.
"""
