"""An image as a reel: `image:PATH`, and the drive that `serve` puts behind a protocol."""
