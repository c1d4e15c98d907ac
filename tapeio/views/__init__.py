"""All that is drawn or dumped for the eye: dumps, quick looks, the report, and a notebook's view of a tape."""
