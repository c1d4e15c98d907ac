# satpy has composites for AVHRR/3 alone. This gives an earlier model the general ones too.
sensor_name: visir/avhrr-1
