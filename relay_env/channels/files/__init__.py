"""Read channels from users' files. `load` is the way in. Nothing here unpickles or follows a link to another file."""
