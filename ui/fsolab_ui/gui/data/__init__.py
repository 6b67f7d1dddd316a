"""What the views draw, from a live session or a recording. Nothing here imports Qt."""
