"""An opened tape image: opening it, its streams of blocks, writing, comparing and the content checksum."""
