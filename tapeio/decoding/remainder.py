from tapeio.image.stream import Stream

Remainder = Stream.after  # FORWARD
