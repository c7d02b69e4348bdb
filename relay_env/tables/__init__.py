"""Split text into cells, and read a cell as a number. Every reader of text tables uses these modules."""
